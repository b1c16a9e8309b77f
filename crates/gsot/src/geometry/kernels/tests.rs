//! Each kernel against a plain version, on every instruction set that this processor has.

use ndarray::Array2;

use super::combination::add_combination;
use super::exponential::decay;
use super::product::{Distance, PANEL, Panel, Query, dot, squared_norm};
use super::regions::{LEAF, NARROW, Regions, Search};
use super::rough::{RoughPanel, RoughPoint};
use super::shortlist::Shortlist;
use super::transposed::{padded, squared_distances, triangular_product};
use crate::geometry::kd_order::arrange;
use crate::geometry::panels::Panels;
use crate::geometry::points::{all_rows, flat, select};
use crate::geometry::tile::TILE;
use crate::support::testing::{assert_close, on_every_instruction_set};
use crate::support::vectorized;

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
fn the_sieve_bounds_every_entry_and_lists_the_best() {
    on_every_instruction_set(|len, draw| {
        // Far from the origin, single precision cannot tell the rows apart.
        let (centre, factor) = [(0.0, 0.5), (300.0, 2.0), (0.0, 1e-30)][len % 3];
        let mut points = |count: usize| {
            let values = (0..count).flat_map(|_| draw()).map(|value| value + centre);
            Array2::from_shape_vec((count, len), values.collect()).unwrap()
        };
        let (mut rows, others) = (points(70 + len), points(1 + 7 * len % TILE));
        rows.columns_mut().into_iter().skip(8).for_each(|mut tag| tag.fill(centre + 0.3));
        let alpha: Vec<f64> = rows.column(0).iter().map(|x| factor * (x - centre)).collect();
        let (panels, mut buffer) = (Panels::pack(&rows, Distance::Squared), Vec::new());
        let others = || others.rows().into_iter().map(|row| row.to_slice().unwrap());
        let tile = panels.tile(others(), factor, |_| u64::MAX, &mut buffer);
        let (sieve, span) = (panels.sieve(&alpha, factor).unwrap(), len % 5..rows.nrows());
        let queries = sieve.queries(others());
        let mut lists = vec![Shortlist::default(); queries.offsets.len()];
        for (list, &offset) in lists.iter_mut().zip(&queries.offsets) {
            list.reset(offset, f64::NEG_INFINITY, 9);
        }
        let tops = sieve.sift(&queries, span.clone(), u64::MAX, &mut lists);
        let betas = tops.map(|top| factor - top);
        let norms = sieve.norms(&queries, span.clone(), u64::MAX, &betas);
        let (mut listed, mut exact) = (Vec::new(), Vec::new());
        for ((k, costs), point) in tile.columns().zip(others()) {
            let (bar, excess) =
                (lists[k].finish(&mut listed), |row: usize| alpha[row] - costs[row]);
            let top = span.clone().map(excess).fold(f64::NEG_INFINITY, f64::max);
            let squares = span.clone().map(|row| (excess(row) + betas[k]).max(0.0).powi(2));
            let norm = squares.sum::<f64>().sqrt();
            assert!(top <= tops[k] && norm <= norms[k] && listed.is_sorted());
            assert!(span.clone().all(|row| listed.contains(&(row as u32)) || excess(row) <= bar));
            if len % 3 == 0 {
                assert!(tops[k] - top < 1e-2 && norms[k] - norm < 5e-2 && listed.len() >= 8);
            }
            sieve.costs(point, &listed, &mut exact);
            assert!(listed.iter().zip(&exact).all(|(&row, &cost)| cost == costs[row as usize]));
        }
    });
}

#[test]
fn regions_miss_no_row_above_the_bar_and_list_the_best() {
    on_every_instruction_set(|len, draw| {
        let (centre, factor) = [(0.0, 0.5), (300.0, 2.0), (0.0, 1e-30)][len % 3];
        let (width, count) = (1 + len % NARROW, if len % 13 == 0 { 9_000 } else { 7 * len });
        let mut values = std::iter::repeat_with(draw).flatten();
        let mut points = |count: usize| {
            Array2::from_shape_simple_fn((count, width), || centre + values.next().unwrap())
        };
        let (rows, others) = (points(count), points(1 + 7 * len % TILE));
        let (mut order, span) = (all_rows(&rows), len % 5..count);
        arrange(&rows, &mut order[span.clone()], LEAF, &());
        let rows = select(&rows, &order);
        // A slope, a bend, noise, and a few rows far off.
        let alpha: Vec<f64> = (rows.column(0).iter().zip(values).enumerate())
            .map(|(k, (x, noise))| {
                factor * ((3.0 * x).sin() + noise * if k % 97 == 0 { 2.0 } else { 0.05 })
            })
            .collect();
        let regions = Regions::new(flat(&rows), &alpha, span.clone(), factor).unwrap();
        let (mut search, mut listed) = (Search::default(), Vec::new());
        search.aim(others.rows().into_iter().map(|point| point.into_iter().copied()), factor);
        search.is_blind = len % 2 == 0;
        let mut lists = vec![Shortlist::default(); others.nrows()];
        let least = if search.is_blind { f64::NEG_INFINITY } else { -factor };
        lists
            .iter_mut()
            .zip(&search.offsets)
            .for_each(|(list, &offset)| list.reset(offset, least, 9));
        let tops = regions.sift(&mut search, (1 << others.nrows()) - 1, &mut lists);
        for (k, point) in others.rows().into_iter().enumerate() {
            let excess = |row: usize| alpha[row] - factor * (&rows.row(row) - &point).pow2().sum();
            let bar = lists[k].finish(&mut listed);
            assert!(
                span.clone().all(|row| excess(row) <= tops[k]) && listed.is_sorted_by(|x, y| x < y)
            );
            assert!(span.clone().all(|row| listed.contains(&(row as u32)) || excess(row) <= bar));
            if len % 3 == 0 {
                assert!(listed.iter().all(|&row| excess(row as usize) > bar - 1e-3));
                assert!(bar <= least || listed.len() >= 8.min(span.len()));
            }
        }
    });
    assert!(Regions::new(&[0.0, 1.0], &[0.0, 1e30], 0..2, 1.0).is_none());
}

#[test]
fn the_sieve_rules_nothing_out_beyond_the_range_of_single_precision() {
    let pack = |value| Panels::pack(&Array2::from_elem((3, 2), value), Distance::Squared);
    assert!(pack(1e30).sieve(&[0.0; 3], 1.0).is_none());
    let panels = pack(1.0);
    let sieve = panels.sieve(&[-1e60, 0.0, 0.0], 1.0).unwrap();
    let queries = sieve.queries([&[1e30, 0.0][..]].into_iter());
    let mut lists = [Shortlist::default()];
    lists[0].reset(queries.offsets[0], f64::NEG_INFINITY, 9);
    assert_eq!(sieve.sift(&queries, 0..3, 1, &mut lists)[0], f64::INFINITY);
    assert_eq!(lists[0].finish(&mut Vec::new()), f64::INFINITY);
    assert_eq!(sieve.norms(&queries, 0..3, 1, &[-1e60])[0], f64::INFINITY);
}

#[test]
fn a_triangular_product_matches_the_whole_one() {
    on_every_instruction_set(|len, draw| {
        let left =
            Array2::from_shape_fn((len % 9, len % 9), |(i, j)| f64::from(j <= i) * draw()[0]);
        let right = Array2::from_shape_fn((len % 9, padded(len % 23)), |_| draw()[0]);
        let mut found = vec![f64::NAN; right.len()];
        triangular_product(
            left.as_slice().unwrap(),
            len % 9,
            right.as_slice().unwrap(),
            &mut found,
        );
        found
            .iter()
            .zip(left.dot(&right))
            .for_each(|(&found, expected)| assert_close(found, expected));
    });
}

#[test]
fn distances_from_a_centre_match_plain_sums() {
    on_every_instruction_set(|len, draw| {
        let (centre, mut found) = (draw(), vec![f64::NAN; 7 * len % 100]);
        let points = Array2::from_shape_fn((len, padded(found.len())), |_| draw()[0]);
        let values = points.as_slice().unwrap();
        vectorized!(|simd| squared_distances(simd, values, &centre, &mut found));
        for (&found, point) in found.iter().zip(points.columns()) {
            assert_close(found, point.iter().zip(&centre).map(|(x, y)| (x - y).powi(2)).sum());
        }
    });
}

#[test]
fn the_exponential_has_single_precision() {
    for x in (0..7_900).map(|step| f64::from(step as f32 * -0.01)) {
        assert!((decay(x) / x.exp() - 1.0).abs() < 5e-7, "{x}");
    }
    assert_eq!([0.0, -81.0, -1e100].map(decay), [1.0, 0.0, 0.0]);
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
