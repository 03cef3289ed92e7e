//! LRU stacks, which measure reuse distances.
