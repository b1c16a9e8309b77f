//! A program written against release 0.1, which names all of it. It must compile unchanged.

use std::collections::BTreeMap;

use gsot::{
    ClassShares, CostScale, Error, Fit, Iteration, Mapper, MapperParts, Mapping, Marginals, Metric,
    Monitor, Penalty, Plan, Report, Result, Screening, Settings, Side, Solution, Solver, Status,
    Triplets,
};
use ndarray::{Array2, ArrayView2, array};

fn settings() -> Settings {
    let mut settings = Settings::default();
    settings.penalty = Penalty::Relative { smoothness: 3.0, group_sparsity: 1.0 };
    settings.cost_scale = CostScale::Spread;
    settings.metric = Metric::SqEuclidean;
    settings.standardize = true;
    settings.mapping = Mapping::Blend;
    settings.class_shares = ClassShares::Given(vec![1.0, 2.0]);
    settings.solver = Solver::Newton;
    settings.screening = Screening::Both;
    settings.tol = 1e-9;
    settings.max_iter = Some(1_000u64);
    settings.memory_limit = u64::MAX;
    settings
}

fn marginals() -> Marginals {
    let mut marginals = Marginals::new(vec![0u32, 1, 0, 1]);
    marginals.weights = Some(vec![1.0, 2.0, 1.0, 1.0]);
    marginals.target_weights = Some(vec![1.0, 1.0, 2.0]);
    marginals.target_labels = Some(vec![None, None, Some(marginals.labels[1])]);
    marginals
}

fn fit() -> Fit {
    let source = array![[0.0, 0.0], [9.0, 0.5], [0.5, 1.0], [8.0, 2.0]];
    let target = array![[21.0, 5.0], [24.0, 6.0], [30.0, 5.5]];
    gsot::fit(source, target, &marginals(), &settings(), &()).unwrap()
}

/// Everything that a mapper says about two new rows.
fn uses(mapper: &Mapper) -> Vec<f64> {
    let (source, target) = (array![[1.0, 0.5], [7.0, 1.0]], array![[22.0, 5.0], [29.0, 7.0]]);
    let results: [Result<Array2<f64>>; 3] = [
        mapper.transform(source.view(), &[0, 1], &()),
        mapper.inverse_transform(target.view(), &()),
        mapper.class_shares(target.view(), &()),
    ];
    let classes: Vec<u32> = mapper.predict(target.view(), &()).unwrap();
    let sizes: [usize; 2] = [mapper.width(), mapper.class_count()];
    let values = results.into_iter().flat_map(Result::unwrap);
    values.chain(classes.into_iter().map(f64::from)).chain(sizes.map(|size| size as f64)).collect()
}

#[derive(serde::Serialize, serde::Deserialize)]
struct Record {
    settings: Settings,
    marginals: Marginals,
    report: Report,
    mapper: MapperParts,
    uses: Vec<f64>,
    transported: Vec<f64>,
}

fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(x, y)| (x - y).abs() < 1e-6), "{found:?}");
}

#[test]
fn what_the_release_stored_opens_and_its_problem_keeps_its_values() {
    let record: Record = serde_json::from_str(include_str!("fixtures/release-0.1.json")).unwrap();
    assert_eq!(record.settings, settings());
    assert_eq!(record.marginals.class_count(), 2);
    let _: &BTreeMap<String, Vec<f64>> = &record.mapper.floats;
    let _: &BTreeMap<String, Vec<u32>> = &record.mapper.indices;
    assert_close(&uses(&Mapper::try_from(record.mapper).unwrap()), &record.uses);

    let fit = fit();
    let parts = MapperParts::from(&Mapper::new(&fit, &()).unwrap());
    assert_close(&uses(&parts.try_into().unwrap()), &record.uses);
    assert_close(fit.transported(&()).unwrap().as_slice().unwrap(), &record.transported);
    assert_close(&[fit.solution().report.objective], &[record.report.objective]);
}

#[test]
fn a_solution_has_its_released_fields() {
    let solve: fn(ArrayView2<f64>, &Marginals, &Settings, &dyn Monitor) -> Result<Solution> =
        gsot::solve;
    let cost = array![[0.0, 1.0, 4.0], [4.0, 2.0, 0.0], [1.0, 0.0, 3.0], [5.0, 1.0, 1.0]];
    let Solution { plan, alpha, beta, report, .. } =
        solve(cost.view(), &marginals(), &settings(), &()).unwrap();
    let (plan, potentials): (Plan, [Vec<f64>; 2]) = (plan, [alpha, beta]);
    let Triplets { i, j, weight } = plan.triplets();
    let _: (Vec<u32>, Vec<u32>, Vec<f64>) = (i, j, weight);
    assert_eq!(plan.rows_with_mass(Side::Source), [0, 2, 1, 3]);
    assert_eq!(potentials.map(|values| values.len()), [4, 3]);

    let r = report;
    let _: [f64; 5] = [r.objective, r.transport_cost, r.duality_gap, r.marginal_error, r.seconds];
    let _: [u64; 4] = [r.iterations, r.evaluations, r.blocks_computed, r.blocks_skipped];
    let _: ([f64; 3], &Vec<f64>) = ([r.l1, r.l2, r.cost_scale], &r.class_shares);
    let Iteration { marginal_error, evaluations, blocks_computed, bound_error, .. } = r.history[0];
    let _: (f64, u64, u64, Option<f64>) =
        (marginal_error, evaluations, blocks_computed, bound_error);
    assert_eq!((r.status, r.solver), (Status::Converged, Solver::Newton));
    assert_eq!(r.nonzeros, plan.nonzeros() as u64);
}

#[test]
fn the_released_cases_and_errors_remain() {
    struct Stop;
    impl Monitor for Stop {
        fn interrupted(&self) -> bool {
            true
        }
        fn progress(&self, _error: f64) {}
    }
    let _ = [Metric::Euclidean, Metric::Cosine, Metric::Manhattan];
    let _ = ([Mapping::Barycentric, Mapping::Residual], [Status::MaxIter, Status::Stalled]);
    let _ = ([ClassShares::Auto, ClassShares::Source, ClassShares::Estimate], Solver::Lbfgs);
    // These enums are exhaustive, so a new case would break a program too.
    let mut settings = settings();
    let (Penalty::Relative { .. } | Penalty::Paper { gamma: _, rho: _ }) = settings.penalty;
    let (CostScale::Spread | CostScale::Max | CostScale::Fixed(_)) = settings.cost_scale;
    let (Screening::Both | Screening::Upper | Screening::None) = settings.screening;

    let stopped =
        gsot::solve(Array2::eye(4).view(), &Marginals::new(vec![0, 1, 0, 1]), &settings, &Stop);
    assert!(matches!(stopped, Err(Error::Interrupted)));
    settings.tol = 2.0;
    assert!(matches!(settings.validate(), Err(Error::Invalid(_))));
    let errors = [
        Error::Row { side: Side::Target, row: 3, fault: "is odd" },
        Error::Infeasible { class: 0, needed: 0.5, available: 0.25 },
        Error::Memory { what: "the plan", needed: 2, limit: 1, remedy: "wait" },
    ];
    assert_eq!(errors[0].to_string(), "row 3 of the target is odd");
}
