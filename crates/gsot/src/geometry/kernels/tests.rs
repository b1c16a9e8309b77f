//! Each kernel against a plain version, on every instruction set that this processor has.

use super::product::{Distance, PANEL, Panel, Query, add_combination, dot, squared_norm};
use super::rough::{RoughPanel, RoughPoint};
use crate::support::testing::{assert_close, on_every_instruction_set};

#[test]
fn distances_match_their_definitions() {
    on_every_instruction_set(|len, draw| {
        let count = if len % 3 == 0 { PANEL } else { 1 + len % PANEL };
        let (mut points, tag): (Vec<_>, _) = ((0..count).map(|_| draw()).collect(), draw());
        if len % 2 == 0 {
            points.iter_mut().for_each(|point| point[len / 2..].copy_from_slice(&tag[len / 2..]));
        }
        let others: Vec<_> = (0..1 + len % 15).map(|_| draw()).collect();
        let queries: Vec<_> = (others.iter().enumerate())
            .map(|(k, point)| Query { point, squared_norm: squared_norm(point), offset: k * PANEL })
            .collect();
        for distance in [Distance::Squared, Distance::Euclidean, Distance::Manhattan] {
            let mut found = vec![0.0; others.len() * PANEL];
            let panel =
                Panel::pack(&points.iter().map(Vec::as_slice).collect::<Vec<_>>(), distance);
            panel.distances(&queries, 0.5, &mut found);
            for (y, found) in others.iter().zip(found.chunks(PANEL)) {
                for (x, &found) in points.iter().zip(found) {
                    let gaps = x.iter().zip(y).map(|(x, y)| (x - y).abs());
                    let expected = match distance {
                        Distance::Squared => gaps.map(|gap| gap * gap).sum(),
                        Distance::Euclidean => gaps.map(|gap| gap * gap).sum::<f64>().sqrt(),
                        Distance::Manhattan => gaps.sum(),
                    };
                    assert_close(found, 0.5 * expected);
                }
            }
        }
    });
}

#[test]
fn rough_distances_are_close_lower_bounds() {
    on_every_instruction_set(|len, draw| {
        let mut scaled =
            |k: usize| draw().iter().map(|x| x * [1.0, 0.0, 1e-3, 50.0][k % 4]).collect();
        let points: Vec<Vec<f64>> = (0..1 + len % PANEL).map(&mut scaled).collect();
        let others: Vec<Vec<f64>> = (0..1 + len % 19).map(&mut scaled).collect();
        let rounded: Vec<_> = others.iter().map(|point| RoughPoint::new(point)).collect();
        let queries: Vec<_> = rounded.iter().zip((0..).step_by(PANEL)).collect();
        let mut found = vec![0.0; others.len() * PANEL];
        RoughPanel::pack(&points.iter().map(Vec::as_slice).collect::<Vec<_>>())
            .lower_bounds(&queries, 0.5, &mut found);
        for (y, found) in others.iter().zip(found.chunks(PANEL)) {
            for (x, &found) in points.iter().zip(found) {
                let exact = 0.5 * x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum::<f64>();
                let size = (squared_norm(x) * squared_norm(y)).sqrt();
                assert!(
                    found <= exact * (1.0 + 1e-14)
                        && exact * (1.0 - 1e-14) - found <= 1e-3 * size + 1e-140
                );
            }
        }
    });
}

#[test]
fn combinations_match_plain_sums() {
    on_every_instruction_set(|len, draw| {
        let (points, before) = ([draw(), draw(), draw()].concat(), draw());
        let mut found = before.clone();
        add_combination(&[(2 * len, 0.5), (0, -3.0)], &points, &mut found);
        (0..len).for_each(|k| {
            assert_close(found[k], before[k] + 0.5 * points[2 * len + k] - 3.0 * points[k])
        });
    });
}

#[test]
fn the_dot_product_matches_a_plain_sum() {
    on_every_instruction_set(|_, draw| {
        let (left, right) = (draw(), draw());
        assert_close(dot(&left, &right), left.iter().zip(&right).map(|(x, y)| x * y).sum());
    });
}
