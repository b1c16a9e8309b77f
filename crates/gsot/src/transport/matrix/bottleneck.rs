//! Rows that hold more mass than all the columns that they reach, which breaks Hall's condition.

use super::barriers::Barriers;
use crate::solver::layout::Layout;
use crate::support::Error;
use crate::support::constants::ROUNDING;

pub struct Bottleneck {
    /// The caller's rows, and the columns that they reach without crossing a barrier.
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
    /// The lowest barrier between those rows and the other columns.
    pub lowest: f64,
    supply: f64,
    room: f64,
}

impl Bottleneck {
    /// The worst, if it holds back more than the `unmatched` mass. After a solve its rows are those with
    /// the highest `α`, which is in the layout's order.
    pub fn find(
        barriers: &Barriers,
        layout: &Layout,
        alpha: &[f64],
        unmatched: f64,
    ) -> Option<Self> {
        let mut order: Vec<usize> = (0..alpha.len()).collect();
        order.sort_by(|&x, &y| alpha[y].total_cmp(&alpha[x]));
        let excess = |k: usize, j: usize| match layout.pinned[j] {
            Some(pin) if pin as usize != layout.classes.of_row(k) => f64::INFINITY,
            _ => barriers.excess(layout.rows[k], layout.columns[j]),
        };
        let (mut reached, mut others) = (Vec::new(), (0..layout.b.len()).collect::<Vec<_>>());
        let (mut supply, mut room, mut worst) = (0.0, 0.0, (0, 0, 0.0, 0.0));
        for (count, &k) in (1..).zip(&order) {
            for j in others.extract_if(.., |&mut j| excess(k, j) <= barriers.height) {
                room += layout.b[j];
                reached.push(j);
            }
            supply += layout.a[k];
            if supply - room > worst.2 - worst.3 {
                worst = (count, reached.len(), supply, room);
            }
        }
        let (count, width, supply, room) = worst;
        others.extend(reached.drain(width..));
        let crossings =
            order[..count].iter().flat_map(|&k| others.iter().map(move |&j| excess(k, j)));
        (supply - room > unmatched + ROUNDING * supply).then(|| Self {
            rows: order[..count].iter().map(|&k| layout.rows[k]).collect(),
            columns: reached.iter().map(|&j| layout.columns[j]).collect(),
            lowest: crossings.fold(f64::INFINITY, f64::min),
            supply,
            room,
        })
    }

    pub fn refusal(&self) -> Error {
        let first = self.rows.iter().min().copied().unwrap_or_default();
        let rows = match self.rows.len() {
            1 => format!("row {first} has"),
            count => format!("row {first} and {} others have", count - 1),
        };
        Error::Invalid(format!(
            "no plan avoids the infinite costs: {rows} {:.2}% of the mass, but may only go to columns that have {:.2}%; allow \
             more pairs, change the weights, or pass unmatched={} or more",
            100.0 * self.supply,
            100.0 * self.room,
            (1e3 * (self.supply - self.room)).ceil() / 1e3
        ))
    }
}
