//! The search for the penalties that give a plan about so many entries.

/// How far the count may be from the one that is wanted, as a ratio.
const NEAR: f64 = 1.1;
const MOST_SOLVES: usize = 10;

/// Steps by the secant, on the logarithms of the smoothness and of the count.
pub struct Density {
    wanted: f64,
    /// The last plan's count over the wanted one, and the step that followed.
    last: Option<(f64, f64)>,
    steps: usize,
}

impl Density {
    pub fn new(entries: f64) -> Self {
        Self { wanted: entries, last: None, steps: 0 }
    }

    /// A first guess, in spreads of the cost. It errs to the sparse side, which takes less memory.
    pub fn first_smoothness(entries_a_row: f64) -> f64 {
        1e-3 * entries_a_row.powf(1.5)
    }

    /// What to multiply both penalties by after a plan with so many entries. `None` if that is near
    /// enough, or no penalty would bring it nearer.
    pub fn factor(&mut self, entries: usize) -> Option<f64> {
        let (miss, longest) = ((entries as f64 / self.wanted).ln(), 30_f64.ln());
        let last = self.last.map(|(last, step)| ((miss - last) / step, step.abs()));
        let is_stuck = last.is_some_and(|(power, step)| step == longest && power < 0.01);
        if miss.abs() <= NEAR.ln() || is_stuck || self.steps + 1 == MOST_SOLVES {
            return None;
        }
        // The count grows with about the root of the smoothness, and ever more slowly towards its ends.
        let power = last.map_or(0.5, |(power, _)| power.clamp(0.02, 1.0));
        let step = (-miss / power).clamp(-longest, longest);
        (self.last, self.steps) = (Some((miss, step)), self.steps + 1);
        Some(step.exp())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_ends_near_the_count_or_at_the_end_of_what_there_is() {
        let count = |smoothness: f64| (150.0 + 9e3 * smoothness.powf(0.7)).min(5e3) as usize;
        let found = |wanted: f64| {
            let (mut density, mut smoothness) = (Density::new(wanted), 0.01);
            while let Some(factor) = density.factor(count(smoothness)) {
                smoothness *= factor;
            }
            assert!(density.steps < 7);
            count(smoothness) as f64
        };
        for (wanted, expected) in [(100.0, 150.0), (200.0, 200.0), (2e3, 2e3), (1e4, 5e3)] {
            assert!((found(wanted) / expected).ln().abs() <= NEAR.ln(), "{wanted}");
        }
    }
}
