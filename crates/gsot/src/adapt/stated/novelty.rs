//! The novelty of target rows under a stated problem, from its fitted rows.

use ndarray::aview1;

use super::blobs::SourceModel;
use crate::adapt::explanations::class_drift::{ClassDrift, FreeParameters};
use crate::adapt::novelty::Novelty;
use crate::geometry::domains::Domains;
use crate::geometry::points::select;
use crate::geometry::projection::{LEADING_AXES, principal_axes};
use crate::solver::layout::Layout;
use crate::solver::marginals::Marginals;
use crate::support::constants::{SAMPLE_ROWS, SLIGHT};
use crate::support::selection::spread_over;
use crate::support::{Monitor, Result};
use crate::table::sampler::Sampler;
use crate::table::samples::Samples;
use crate::table::scales::Scales;
use crate::table::tables::Tables;
use crate::transport::extension::fitted::Extension;
use crate::transport::settings::Settings;

/// Enough to place the classes.
const TARGET_ROWS: usize = 1_000;

pub fn novelty(extension: &Extension, monitor: &dyn Monitor) -> Result<Novelty> {
    let domains =
        Domains::new(extension.fitted[0].points.clone(), extension.fitted[1].points.clone())?;
    let classes: Vec<u32> = (0..extension.classes.count() as u32).collect();
    let (shape, marginals) = (domains.shape(), Marginals::new(extension.of_each_row(&classes)));
    let (settings, layout) = (
        Settings { equalise_units: true, ..Settings::default() },
        Layout::new(&marginals, shape, None)?,
    );
    let rows = shape.map(|rows| spread_over(rows, SAMPLE_ROWS));
    let mut scales = Scales::new(&domains, &marginals.labels, &rows, &[], &settings);
    let units = vec![1.0; domains.width()];
    let orders = shape.map(Sampler::as_given);
    let tables = Tables {
        given_labels: None,
        is_clustered: false,
        domains,
        marginals,
        orders,
        with_gaps: None,
        imputers: None,
        range_starts: Vec::new(),
        is_sample: false,
        counts: [0.0; 2],
    };
    let mut samples =
        Samples::draw(&tables, &scales, &layout, units.clone(), TARGET_ROWS, &settings);

    let apart = scales.is_scaled.then(|| scales.spread_ratios(&settings));
    scales.is_scaled = false;
    let mut stretches = vec![units, scales.spread_ratios(&settings)];
    if let Some(apart) = apart {
        stretches.retain(|stretch| {
            stretch.iter().zip(&apart).all(|(tried, needed)| tried / needed > SLIGHT)
        });
        stretches.push(apart);
    }
    let source = select(&samples.source.points, &spread_over(samples.rows[0].len(), SAMPLE_ROWS));
    let target = &samples.target.points / &aview1(&stretches[stretches.len() - 1]);
    samples.axes = principal_axes(&[&source, &target], LEADING_AXES);

    let SourceModel { mixture, statistics, overlap, .. } =
        SourceModel::new(&samples.projected_source(), classes.len(), monitor)?;
    let free = FreeParameters { shares: true, offset: false };
    let drift = ClassDrift::among(stretches, mixture, &statistics, &samples, free, monitor)?;
    Ok(Novelty::new(&samples, &drift, 0.5 + 2.0 * overlap).0)
}
