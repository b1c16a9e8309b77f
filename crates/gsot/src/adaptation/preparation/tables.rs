//! The rows that are solved, and their link to the rows that were given.

use ndarray::Array2;

use super::gaps::{Filler, has_gaps};
use super::labels::{label_by_clusters, label_the_rest};
use super::sample::{regions, stratified};
use crate::adaptation::columns::fences::View;
use crate::adaptation::columns::scales::Scales;
use crate::adaptation::settings::Settings;
use crate::geometry::domains::Domains;
use crate::geometry::points::{all_rows, point, require_finite};
use crate::solver::layout::with_mass;
use crate::solver::marginals::{Marginals, class_totals};
use crate::support::{Monitor, Result, Side, ensure};

/// Complete, labelled rows, at most `max_rows` a side.
pub struct Tables {
    pub domains: Domains,
    pub marginals: Marginals,
    /// The same rows with their gaps, if they have any.
    pub with_gaps: Option<Domains>,
    pub fillers: Option<[Filler; 2]>,
    /// `None` if the settings have no use for them.
    pub scales: Option<Scales>,
    /// From all rows; see [`Marginals::range_starts`].
    pub range_starts: Vec<f64>,
}

/// The source as it was given, and where the solved rows stood.
#[derive(Debug)]
pub struct Whole {
    /// `None` if the solved rows are the same.
    pub source: Option<Array2<f64>>,
    /// With a class for each row that had none.
    pub labels: Vec<u32>,
    /// Whether the classes are clusters, as no row had a label.
    pub is_clustered: bool,
    pub masses: Vec<f64>,
    pub shape: [usize; 2],
    pub sample: Option<[Vec<usize>; 2]>,
}

pub fn prepare(
    mut domains: Domains,
    marginals: &Marginals,
    settings: &Settings,
    needs_scales: bool,
    monitor: &dyn Monitor,
) -> Result<(Tables, Whole)> {
    let (shape, width, kinds) = (domains.shape(), domains.width(), settings.features.len());
    ensure!(kinds == 0 || kinds == width, "{kinds} features are described, but there are {width}");
    let (masses, mut marginals) = (marginals.masses(shape)?, marginals.clone());
    let limit = settings.max_rows.filter(|&limit| shape.iter().any(|&rows| rows > limit));
    let lacks_labels = marginals.labels.contains(&Marginals::UNLABELLED);
    let is_clustered =
        settings.model_drift && marginals.class_count() == 0 && marginals.outcomes.is_none();
    let needs_scales = needs_scales || settings.keep_gaps || limit.is_some() || lacks_labels;
    let scales = needs_scales.then(|| Scales::new(&domains, &marginals.labels, &masses, settings));
    let (mut with_gaps, mut fillers, mut sample, mut source) = (None, None, None, None);
    let (mut labels, range_starts) = (marginals.labels.clone(), marginals.range_starts());
    if let Some(scales) = &scales {
        if settings.keep_gaps {
            with_gaps =
                Side::BOTH.iter().any(|&side| has_gaps(&domains[side])).then(|| domains.clone());
            fillers = Some(Side::BOTH.map(|side| {
                let filler = Filler::new(&domains[side], &masses[side as usize], scales, side);
                filler.fill(&mut domains[side]);
                filler
            }));
        }
        if lacks_labels {
            let (points, view) = (&domains[Side::Source], scales.view(Side::Source));
            if is_clustered {
                label_by_clusters(points, &mut labels, &masses[0], view, limit);
            }
            label_the_rest(points, &mut labels, &masses[0], view, monitor)?;
            marginals.labels.clone_from(&labels);
        }
        if let Some(limit) = limit {
            let draw = |side| {
                draw(
                    &domains[side],
                    &marginals,
                    &masses[side as usize],
                    scales.view(side),
                    side,
                    limit,
                    monitor,
                )
            };
            let ((rows, a), (columns, b)) = (draw(Side::Source)?, draw(Side::Target)?);
            marginals = Marginals {
                weights: Some(a),
                target_weights: Some(b),
                ..marginals.select([&rows, &columns])
            };
            let (few, few_with_gaps) = (
                domains.select([&rows, &columns]),
                with_gaps.as_ref().map(|all| all.select([&rows, &columns])),
            );
            let [all, _] = with_gaps.unwrap_or(domains).into_parts();
            (domains, with_gaps, source, sample) =
                (few, few_with_gaps, Some(all), Some([rows, columns]));
        }
    }
    let [masses, _] = masses;
    Ok((
        Tables { domains, marginals, with_gaps, fillers, scales, range_starts },
        Whole { source, labels, is_clustered, masses, shape, sample },
    ))
}

/// One side's sample. Its strata are the classes, and among rows of no class, regions of space.
fn draw(
    points: &Array2<f64>,
    marginals: &Marginals,
    masses: &[f64],
    view: &View,
    side: Side,
    limit: usize,
    monitor: &dyn Monitor,
) -> Result<(Vec<usize>, Vec<f64>)> {
    const MOST_REGIONS: usize = 64;
    if points.nrows() <= limit {
        return Ok((all_rows(points), masses.to_vec()));
    }
    (0..points.nrows()).try_for_each(|row| require_finite(side, row, point(points, row)))?;
    let classes = marginals.class_count();
    ensure!(classes <= limit, "max_rows={limit} is fewer than the {classes} classes; raise it");
    let class_of = |row: usize| match side {
        Side::Source => Some(marginals.labels[row]).filter(|_| classes > 1),
        Side::Target => marginals.target_labels.as_ref().and_then(|labels| labels[row]),
    };
    let mut rows = with_mass(masses);
    let region_count = ((limit - classes) / 8).clamp(1, MOST_REGIONS);
    let has_regions = rows.iter().any(|&row| class_of(row).is_none());
    let regions =
        if has_regions { regions(points, view, region_count, monitor)? } else { Vec::new() };
    if side == Side::Source {
        // A class without weight keeps a row, and so its number.
        let totals = class_totals(&marginals.labels, masses, classes);
        let weightless = (0..classes).filter(|&class| totals[class] == 0.0);
        rows.extend(
            weightless
                .filter_map(|class| marginals.labels.iter().position(|&own| own as usize == class)),
        );
        rows.sort_unstable();
    }
    let stratum = |row: usize| {
        class_of(row).map_or_else(
            || regions[row] as usize,
            |class| region_count + classes.min(class as usize),
        )
    };
    Ok(stratified(&rows, stratum, masses, limit))
}
