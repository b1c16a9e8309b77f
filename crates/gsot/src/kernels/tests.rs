//! Each kernel against a plain version, on every instruction set that this processor has.

use std::cell::Cell;

use pulp::Arch;

use super::block::*;
use super::product::{Distance, PANEL, Panel, Query, add_combination, dot, squared_norm};
use super::rough::{RoughPanel, RoughPoint};
use super::rows::Rows;
use super::vectorized;

thread_local! {
    pub static FORCED: Cell<Option<Arch>> = const { Cell::new(None) };
}

/// Runs the check with random vectors of every length around the vector widths.
fn on_every_instruction_set(check: impl Fn(usize, &mut dyn FnMut() -> Vec<f64>)) {
    let mut sets = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
    sets.reverse();
    for arch in sets {
        FORCED.set(Some(arch));
        let mut random = fastrand::Rng::with_seed(7);
        for len in 1..80 {
            check(len, &mut || (0..len).map(|_| 2.0 * random.f64() - 1.0).collect());
        }
    }
    FORCED.set(None);
}

#[track_caller]
fn assert_close(actual: f64, expected: f64) {
    assert!((actual - expected).abs() < 1e-11, "{actual} is not {expected}");
}

#[test]
fn reductions_match_plain_sums() {
    on_every_instruction_set(|_, draw| {
        let (values, weights) = (draw(), draw());
        let kept =
            || values.iter().zip(&weights).map(|(v, w)| (v + 0.2, w)).filter(|(f, _)| *f > 0.0);
        let found = vectorized!(|simd| moments(simd, &values, 0.2));
        assert_eq!(found.count, kept().count() as f64);
        assert_close(found.sum, kept().map(|(f, _)| f).sum());
        assert_close(found.norm, kept().map(|(f, _)| f * f).sum::<f64>().sqrt());

        let (slope, sum) = vectorized!(|simd| weighted_sums(simd, &values, &weights, 0.2));
        assert_close(slope, kept().map(|(_, w)| w).sum());
        assert_close(sum, kept().map(|(f, w)| f * w).sum());

        assert_close(dot(&values, &weights), values.iter().zip(&weights).map(|(v, w)| v * w).sum());

        let top = vectorized!(|simd| largest(simd, &values));
        assert_eq!(Some(top), values.iter().copied().reduce(f64::max));

        let mut positions = Vec::new();
        vectorized!(|simd| positions_above(simd, &values, 0.9, 5, &mut positions));
        let expected = (5..).zip(&values).filter(|(_, v)| **v > 0.9).map(|(k, _)| k);
        assert_eq!(positions, expected.collect::<Vec<u32>>());
    });
}

#[test]
fn block_norms_and_weights_match_plain_sums() {
    on_every_instruction_set(|len, draw| {
        let (alpha, cost, before) = (draw(), draw(), draw());
        let f: Vec<f64> = (0..len).map(|k| alpha[k] + 0.1 - cost[k]).collect();
        let above = vectorized!(|simd| squared_part::<_, false>(simd, &alpha, &cost, 0.1));
        let below = vectorized!(|simd| squared_part::<_, true>(simd, &alpha, &cost, 0.1));
        assert_close(above, f.iter().map(|f| f.max(0.0).powi(2)).sum());
        assert_close(below, f.iter().map(|f| f.min(0.0).powi(2)).sum());

        let mut sums = before.clone();
        let total = vectorized!(|simd| add_weights(simd, &alpha, &cost, 0.1, 3.0, &mut sums));
        assert_close(total, f.iter().map(|f| 3.0 * f.max(0.0)).sum());
        (0..len).for_each(|k| assert_close(sums[k], before[k] + 3.0 * f[k].max(0.0)));
    });
}

#[test]
fn consecutive_and_listed_rows_give_the_plain_products() {
    on_every_instruction_set(|len, draw| {
        let (values, v) = (draw(), [draw(), draw()].concat());
        let dense: Vec<f32> = values.iter().map(|&value| value.max(0.0) as f32).collect();
        let (mut positions, mut listed) = (Vec::new(), Vec::new());
        vectorized!(|_simd| Rows::From(len).positives(&values, &mut positions, &mut listed));
        let packed: Vec<f32> = positions.iter().map(|&k| dense[k as usize]).collect();
        let active =
            || (0..len).filter(|&k| values[k] > 0.0).map(|k| (len + k, f64::from(dense[k])));
        for (rows, f) in [(Rows::From(len), &dense), (Rows::Listed(&listed), &packed)] {
            let (sum, dot) = vectorized!(|simd| rows.project(simd, f, &v));
            assert_close(sum, active().map(|(row, _)| v[row]).sum());
            assert_close(dot, active().map(|(row, f)| f * v[row]).sum());

            let (mut found, mut expected) = (vec![0.0; 2 * len], vec![0.0; 2 * len]);
            vectorized!(|_simd| {
                rows.combine(f, &v, &mut found, |f, v| f + v);
                rows.add(f, &mut found, f64::from);
            });
            active().for_each(|(row, f)| expected[row] = 2.0 * f + v[row]);
            found.iter().zip(expected).for_each(|(&found, expected)| assert_close(found, expected));

            let mut differences = vec![0.0; f.len()];
            vectorized!(|_simd| rows.subtract(&v, &values[..f.len()], &mut differences));
            (0..f.len()).for_each(|k| assert_eq!(differences[k], v[rows.get(k)] - values[k]));
        }
    });
}

#[test]
fn distances_match_their_definitions() {
    on_every_instruction_set(|len, draw| {
        let points: Vec<_> = (0..1 + len % PANEL).map(|_| draw()).collect();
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
