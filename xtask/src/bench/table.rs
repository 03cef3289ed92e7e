//! The Markdown table of results, printed a row at a time.

/// What a figure must reach.
#[derive(Clone, Copy)]
pub enum Bar {
    AtLeast(f64),
    AtMost(f64),
}

/// One comparison, and the targets that it is held to.
pub struct Row {
    cells: [String; 3],
    results: Vec<String>,
}

impl Row {
    pub fn print_header() {
        println!("| Work | blkmrc | Against | Result |\n|---|---|---|---|");
    }

    pub fn new(work: impl ToString, ours: impl ToString, against: impl ToString) -> Self {
        Self { cells: [work.to_string(), ours.to_string(), against.to_string()], results: Vec::new() }
    }

    /// Adds a result that has no target.
    pub fn note(mut self, text: String) -> Self {
        self.results.push(text);
        self
    }

    /// Adds a figure, followed by its `unit` and its target.
    pub fn figure(self, value: f64, unit: &str, bar: Bar) -> Self {
        let (sign, target, is_met) = match bar {
            Bar::AtLeast(target) => ('≥', target, value >= target),
            Bar::AtMost(target) => ('≤', target, value <= target),
        };
        let digits = if value.abs() < 10.0 { 2 } else { 0 };
        self.claim(&format!("{value:.digits$}{unit} (target {sign} {target})"), is_met)
    }

    /// Adds a target that holds or does not.
    pub fn claim(self, text: &str, is_met: bool) -> Self {
        self.note(if is_met { text.to_owned() } else { format!("**missed:** {text}") })
    }

    pub fn print(self) {
        let cells = self.cells.into_iter().chain([self.results.join("; ")]);
        let cells: Vec<String> = cells.map(|cell| cell.replace(['|', '\n'], " ")).collect();
        println!("| {} |", cells.join(" | "));
    }
}
