//! The proof that forbidden pairs leave no plan.

use super::barriers::Barriers;
use crate::solver::layout::Layout;
use crate::support::constants::ROUNDING;
use crate::support::{Error, Result};

/// Refuses the problem if some rows hold more mass than all the columns that they may go to (Hall's
/// condition). After a solve, such rows are those with the highest `α`, which comes with the cost's scale.
pub fn refuse_bottleneck(
    barriers: &Barriers,
    layout: &Layout,
    (alpha, scale): (&[f64], f64),
    unmatched: f64,
) -> Result<()> {
    let alpha: Vec<f64> =
        layout.rows.iter().map(|&row| alpha[row] - barriers.offsets[0][row] / scale).collect();
    let mut order: Vec<usize> = (0..alpha.len()).collect();
    order.sort_by(|&x, &y| alpha[y].total_cmp(&alpha[x]));
    let mut unreached: Vec<usize> = (0..layout.b.len()).collect();
    let (mut supply, mut room, mut worst) = (0.0, 0.0, (0, 0.0, 0.0));
    for (count, &k) in (1..).zip(&order) {
        let class = layout.classes.of_row(k) as u32;
        let is_open = |&mut j: &mut usize| {
            layout.pinned[j].is_none_or(|pin| pin == class)
                && barriers.excess(layout.rows[k], layout.columns[j]).is_finite()
        };
        room += unreached.extract_if(.., is_open).map(|j| layout.b[j]).sum::<f64>();
        supply += layout.a[k];
        if supply - room > worst.1 - worst.2 {
            worst = (count, supply, room);
        }
    }
    let (count, supply, room) = worst;
    if supply - room <= unmatched + ROUNDING * supply * count as f64 {
        return Ok(());
    }
    let first = order[..count].iter().map(|&k| layout.rows[k]).min().unwrap_or_default();
    let rows = match count {
        1 => format!("row {first} has"),
        _ => format!("row {first} and {} others have", count - 1),
    };
    Err(Error::Invalid(format!(
        "no plan avoids the infinite costs: {rows} {:.2}% of the mass, but may only go to columns that have {:.2}%; allow \
         more pairs, change the weights, or pass unmatched={} or more",
        100.0 * supply,
        100.0 * room,
        (1e3 * (supply - room)).ceil() / 1e3
    )))
}
