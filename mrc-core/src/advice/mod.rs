//! What a curve says about the cache to buy.
