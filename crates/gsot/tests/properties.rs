//! Seeded random problems, checked against a plain dense version of the certificate.

use std::ops::RangeInclusive;

use gsot::{ClassShares, CostScale, Fit, Marginals, Penalty, Screening, Settings, Solver, Status};
use ndarray::{Array2, Axis};

#[derive(Clone)]
struct Case {
    source: Array2<f64>,
    target: Array2<f64>,
    marginals: Marginals,
    settings: Settings,
}

impl Case {
    fn random(seed: u64, most_rows: usize) -> Self {
        Self::with_rows(seed, 1..=most_rows)
    }

    fn with_rows(seed: u64, rows: RangeInclusive<usize>) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let (m, n, width) = (random.usize(rows.clone()), random.usize(rows), random.usize(1..12));
        let classes = random.choice([1, 2, 3, 7, 40, m]).unwrap().min(m);
        let centres = Array2::from_shape_fn((classes, width), |_| 3.0 * random.f64());
        let mut domain = |rows: usize| {
            // Squaring makes the classes' sizes unequal.
            let labels: Vec<usize> =
                (0..rows).map(|_| (random.f64().powi(2) * classes as f64) as usize).collect();
            let points =
                centres.select(Axis(0), &labels).mapv(|centre| centre + 2.0 * random.f64());
            (points, labels.into_iter().map(|label| label as u32).collect())
        };
        let ((source, labels), (target, _)) = (domain(m), domain(n));
        let mut settings = Settings::default();
        settings.class_shares = ClassShares::Source;
        settings.penalty = Penalty::Relative {
            smoothness: 10f64.powf(4.0 * random.f64() - 2.0),
            group_sparsity: random.choice([0.0, 0.1, 1.0, 10.0, 100.0]).unwrap(),
        };
        Self { source, target, marginals: Marginals::new(labels), settings }
    }

    /// With settings at which L-BFGS is quick.
    fn smooth(seed: u64, most_rows: usize) -> Self {
        let mut case = Self::random(seed, most_rows);
        case.settings.penalty =
            Penalty::Relative { smoothness: 3.0, group_sparsity: (seed % 4) as f64 };
        case
    }

    fn with(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut case = self.clone();
        change(&mut case);
        case
    }

    fn fit(&self) -> Fit {
        let fit = gsot::fit(
            self.source.clone(),
            self.target.clone(),
            &self.marginals,
            &self.settings,
            &(),
        )
        .unwrap();
        assert_eq!(fit.solution().report.status, Status::Converged);
        fit
    }

    fn plan(&self, fit: &Fit) -> Array2<f64> {
        let long = fit.solution().plan.triplets();
        let mut plan = Array2::zeros((self.source.nrows(), self.target.nrows()));
        for ((&i, &j), &weight) in long.i.iter().zip(&long.j).zip(&long.weight) {
            plan[[i as usize, j as usize]] = weight;
        }
        plan
    }

    /// Recomputes the certificate from the plan and the potentials alone, over every block.
    fn verify(&self, fit: &Fit) {
        let (solution, plan) = (fit.solution(), self.plan(fit));
        let (report, (m, n)) = (&solution.report, plan.dim());
        let (mut primal, mut gap) = (0.0, 0.0);
        for j in 0..n {
            let mut blocks = vec![(0.0f64, 0.0f64); self.marginals.class_count()];
            for i in 0..m {
                let differences = self.source.row(i).into_iter().zip(self.target.row(j));
                let cost =
                    differences.map(|(x, y)| (x - y).powi(2)).sum::<f64>() / report.cost_scale;
                let (t, potential) = (plan[[i, j]], solution.alpha[i] + solution.beta[j]);
                primal += t * cost + report.l2 / 2.0 * t * t;
                gap -= t * potential;
                let block = &mut blocks[self.marginals.labels[i] as usize];
                *block = (block.0 + t * t, block.1 + (potential - cost).max(0.0).powi(2));
            }
            for (weights, excess) in blocks {
                primal += report.l1 * weights.sqrt();
                gap += (excess.sqrt() - report.l1).max(0.0).powi(2) / (2.0 * report.l2);
            }
        }
        let error = |axis, rows: usize| {
            plan.sum_axis(Axis(axis)).mapv(|sum| (sum - 1.0 / rows as f64).abs()).sum()
        };
        let tol = self.settings.tol * 1.0001;
        assert!(error(1, m) + error(0, n) <= tol);
        assert!((gap + primal).abs() <= tol * primal, "the gap is {}", (gap + primal) / primal);
        assert!((report.objective - primal).abs() <= 1e-9 * primal);
        assert!(plan.sum_axis(Axis(1)).iter().all(|&mass| mass > 0.0));
    }
}

fn distance(left: &Array2<f64>, right: &Array2<f64>) -> f64 {
    (left - right).mapv(f64::abs).sum()
}

#[test]
fn the_certificate_holds_over_every_block() {
    for seed in 0..150 {
        let mut case = Case::random(seed, if seed % 5 == 0 { 900 } else { 120 });
        if seed % 3 == 0 {
            case.settings.penalty =
                Penalty::Paper { gamma: 10f64.powi(seed as i32 % 7 - 3), rho: 0.6 };
            case.settings.cost_scale = CostScale::Max;
        }
        case.settings.tol = if seed % 4 == 0 { 1e-8 } else { 1e-4 };
        case.verify(&case.fit());
    }
}

#[test]
fn the_certificate_of_a_sparse_plan_holds_over_the_pairs_that_regions_ruled_out() {
    for seed in 13..25 {
        let mut case = Case::with_rows(seed, 1_500..=3_500);
        let smoothness = 10f64.powi(-1 - seed as i32 % 3);
        let group_sparsity = smoothness * [0.0, 0.5, 5.0, 0.5][seed as usize % 4];
        case.settings.penalty = Penalty::Relative { smoothness, group_sparsity };
        if seed % 2 == 0 {
            // Long tails make for restless rows.
            (case.source, case.target) = (case.source.exp(), case.target.exp());
        }
        if seed % 5 == 0 {
            case.source.mapv_inplace(f64::round);
        }
        case.settings.tol = if seed % 3 == 0 { 1e-8 } else { 1e-4 };
        case.verify(&case.fit());
    }
}

#[test]
fn the_two_solvers_find_the_same_plan() {
    for seed in 0..40 {
        let newton = Case::smooth(seed, 80).with(|case| case.settings.tol = 1e-8);
        let lbfgs = newton.with(|case| case.settings.solver = Solver::Lbfgs);
        let (first, second) = (newton.fit(), lbfgs.fit());
        lbfgs.verify(&second);
        assert!(distance(&newton.plan(&first), &lbfgs.plan(&second)) < 1e-3);
        let objectives = [first, second].map(|fit| fit.solution().report.objective);
        assert!((objectives[0] / objectives[1] - 1.0).abs() < 1e-6);
    }
}

#[test]
fn screening_changes_nothing_but_the_work() {
    let mut skipped = 0;
    for seed in 0..25 {
        let case = Case::smooth(seed, 250).with(|case| case.settings.solver = Solver::Lbfgs);
        let [none, upper, both] = [Screening::None, Screening::Upper, Screening::Both]
            .map(|screening| case.with(|case| case.settings.screening = screening).fit());
        assert_eq!(none.solution().report.blocks_skipped, 0);
        for screened in [upper, both] {
            assert_eq!(screened.solution().plan.triplets(), none.solution().plan.triplets());
            assert_eq!(screened.solution().alpha, none.solution().alpha);
            skipped += screened.solution().report.blocks_skipped;
        }
    }
    assert!(skipped > 100_000);
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    for seed in 0..8 {
        let mut case = Case::smooth(seed, 1_200);
        case.settings.class_shares = ClassShares::Auto;
        case.settings.solver = if seed % 2 == 0 { Solver::Newton } else { Solver::Lbfgs };
        let [one, two, five] = [1, 2, 5].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| {
                let fit = case.fit();
                (
                    fit.solution().plan.triplets(),
                    fit.solution().beta.clone(),
                    fit.transported(&()).unwrap(),
                )
            })
        });
        assert!(one == two && one == five);
    }
}

#[test]
fn reordering_moving_and_rescaling_change_nothing() {
    for seed in 0..30 {
        let mut case = Case::smooth(seed, 200);
        (case.settings.tol, case.settings.class_shares) = (1e-9, ClassShares::Auto);
        let mut random = fastrand::Rng::with_seed(seed);
        let [rows, columns] = [&case.source, &case.target].map(|points| {
            let mut order: Vec<usize> = (0..points.nrows()).collect();
            random.shuffle(&mut order);
            order
        });
        let changed = case.with(|case| {
            case.source = case.source.select(Axis(0), &rows) * 1e-3 + 40.0;
            case.target = case.target.select(Axis(0), &columns) * 250.0 - 1e6;
            case.marginals.labels = rows.iter().map(|&row| case.marginals.labels[row]).collect();
        });
        let expected = case.plan(&case.fit()).select(Axis(0), &rows).select(Axis(1), &columns);
        assert!(distance(&changed.plan(&changed.fit()), &expected) < 1e-4);
    }
}

#[test]
fn masses_below_the_tolerance_still_get_a_destination() {
    for seed in 0..20 {
        let mut case = Case::smooth(seed, 150);
        let weights = |rows: usize| {
            Some((0..rows).map(|row| if row % 3 == 1 { 1e-14 } else { 1.0 }).collect())
        };
        case.marginals.weights = weights(case.source.nrows());
        case.marginals.target_weights = weights(case.target.nrows());
        for solver in [Solver::Newton, Solver::Lbfgs] {
            case.settings.solver = solver;
            let plan = case.plan(&case.fit());
            assert!(
                [0, 1].iter().all(|&axis| plan.sum_axis(Axis(axis)).iter().all(|&mass| mass > 0.0))
            );
        }
    }
}

#[cfg(feature = "arrow")]
#[test]
fn the_record_batch_holds_the_triplets() {
    use arrow_array::cast::AsArray;
    use arrow_array::types::{Float64Type, UInt32Type};

    let fit = Case::smooth(1, 50).fit();
    let (batch, long) = (fit.solution().plan.to_record_batch(), fit.solution().plan.triplets());
    assert_eq!(batch["i"].as_primitive::<UInt32Type>().values()[..], long.i);
    assert_eq!(batch["j"].as_primitive::<UInt32Type>().values()[..], long.j);
    assert_eq!(batch["weight"].as_primitive::<Float64Type>().values()[..], long.weight);
}
