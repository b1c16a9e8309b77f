//! The rows that are solved, and their link to the rows that were given.

use ndarray::Array2;

use super::distribution::are_whole;
use super::gaps::{Imputer, has_gaps};
use super::given_labels::GivenLabels;
use super::labels::{label_by_clusters, label_the_rest};
use super::regions::{MOST_REGIONS, regions};
use super::roles::bookkeeping_columns;
use super::sampler::{Annotation, Sampler};
use super::sampler::{EQUAL_PART, repeated};
use super::scales::Scales;
use crate::geometry::domains::Domains;
use crate::geometry::points::{all_rows, point, require_finite};
use crate::solver::layout::with_mass;
use crate::solver::marginals::{Marginals, class_totals};
use crate::support::constants::SAMPLE_ROWS;
use crate::support::{Monitor, Result, Side, ensure, require_room};
use crate::transport::settings::Settings;

/// Complete, labelled rows, at most `max_rows` a side.
pub struct Tables {
    pub domains: Domains,
    pub marginals: Marginals,
    pub orders: [Sampler; 2],
    /// The same rows with their gaps, if they have any.
    pub with_gaps: Option<Domains>,
    pub imputers: Option<[Imputer; 2]>,
    /// From all rows; see [`Marginals::range_starts`].
    pub range_starts: Vec<f64>,
    pub is_sample: bool,
    /// The rows that each table stands for, if its weights are counts and the problem is not stated; otherwise 0.
    pub counts: [f64; 2],
    /// Whether the classes are clusters, as no row had a label.
    pub is_clustered: bool,
    /// From all rows, unless the problem is stated.
    pub given_labels: Option<GivenLabels>,
}

/// The source as it was given, and where the solved rows stood.
#[derive(Debug)]
pub struct Unsampled {
    /// `None` unless the solved rows are a sample.
    pub source: Option<Array2<f64>>,
    /// With a class for each row that had none.
    pub labels: Vec<u32>,
    pub masses: Vec<f64>,
    pub shape: [usize; 2],
    pub sample: Option<[Vec<usize>; 2]>,
}

impl Unsampled {
    /// Where a solved row stood.
    pub fn position(&self, side: Side, row: usize) -> usize {
        self.sample.as_ref().map_or(row, |rows| rows[side as usize][row])
    }
}

/// The scales are `None` if the settings have no use for them.
pub fn prepare(
    domains: Domains,
    marginals: &Marginals,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<(Tables, Option<Scales>, Unsampled)> {
    let (shape, width, kinds) = (domains.shape(), domains.width(), settings.features.len());
    ensure!(kinds == 0 || kinds == width, "{kinds} features are described, but there are {width}");
    let masses = marginals.masses(shape)?;
    let limit = settings.max_rows.filter(|&limit| shape.iter().any(|&rows| rows > limit));
    require_room_for_copies(shape, width, limit, settings)?;
    let lacks_labels = marginals.labels.contains(&Marginals::UNLABELLED);
    let is_clustered =
        settings.model_drift && marginals.class_count() == 0 && marginals.outcomes.is_none();
    let bookkeeping =
        if settings.model_drift { bookkeeping_columns(&domains, settings) } else { Vec::new() };
    let mut tables = Tables {
        orders: orders(&domains, marginals, &bookkeeping, settings),
        marginals: marginals.clone(),
        range_starts: marginals.range_starts(),
        domains,
        with_gaps: None,
        imputers: None,
        is_sample: limit.is_some(),
        counts: [&marginals.weights, &marginals.target_weights].map(|weights| {
            let counts =
                weights.as_ref().filter(|weights| settings.model_drift && are_whole(weights));
            counts.map_or(0.0, |weights| weights.iter().sum())
        }),
        given_labels: None,
        is_clustered,
    };
    let scales = (settings.needs_scales(marginals, shape[1]) || limit.is_some() || lacks_labels)
        .then(|| {
            let rows = [0, 1].map(|side| tables.typical_rows(side, &masses[side]));
            Scales::new(&tables.domains, &marginals.labels, &rows, &bookkeeping, settings)
        });
    if let Some(scales) = scales.as_ref().filter(|_| settings.keep_gaps) {
        tables.fill_gaps(&masses, scales);
    }
    if let Some(scales) = scales.as_ref().filter(|_| lacks_labels) {
        let (points, order) = (&tables.domains[Side::Source], &tables.orders[0]);
        let (labels, coordinates) = (&mut tables.marginals.labels, &scales.coordinates[0]);
        if is_clustered {
            label_by_clusters(points, order, labels, &masses[0], coordinates, limit);
        }
        label_the_rest(points, order, labels, &masses[0], coordinates, monitor)?;
    }
    if settings.model_drift {
        tables.given_labels = GivenLabels::of(&tables.domains[Side::Target], marginals);
    }
    let labels = tables.marginals.labels.clone();
    let (mut source, mut sample) = (None, None);
    if let Some((limit, scales)) = limit.zip(scales.as_ref()) {
        let draw =
            |side| tables.draw(side, &masses[side as usize], scales, (limit, settings), monitor);
        let ((rows, a), (columns, b)) = (draw(Side::Source)?, draw(Side::Target)?);
        source = Some(tables.keep_only([&rows, &columns], [a, b]));
        tables.orders = orders(&tables.domains, &tables.marginals, &bookkeeping, settings);
        sample = Some([rows, columns]);
    }
    let [masses, _] = masses;
    Ok((tables, scales, Unsampled { source, labels, masses, shape, sample }))
}

/// The solver counts its own copies of the rows, and these are the others.
fn require_room_for_copies(
    shape: [usize; 2],
    width: usize,
    limit: Option<usize>,
    settings: &Settings,
) -> Result<()> {
    // The samples in each explanation's coordinates; the solved rows as given, moved and fitted.
    const COPIES: [usize; 2] = [6, 4];
    let rows_up_to = |most: usize| shape.iter().map(|&rows| rows.min(most)).sum::<usize>();
    let chosen =
        COPIES[0] * rows_up_to(SAMPLE_ROWS) + COPIES[1] * rows_up_to(limit.unwrap_or(usize::MAX));
    let whole = rows_up_to(usize::MAX) * (1 + usize::from(settings.keep_gaps));
    let numbers = width * (whole + if settings.model_drift { chosen } else { 0 });
    require_room(
        numbers,
        settings.memory_limit,
        "these rows",
        "use fewer rows or features, set max_rows",
    )
}

fn orders(
    domains: &Domains,
    marginals: &Marginals,
    bookkeeping: &[usize],
    settings: &Settings,
) -> [Sampler; 2] {
    if !settings.model_drift {
        return domains.shape().map(Sampler::as_given);
    }
    let columns: Vec<usize> = (0..domains.width()).filter(|k| !bookkeeping.contains(k)).collect();
    let Marginals { labels, weights, target_weights, target_labels, outcomes, target_outcomes } =
        marginals;
    let at = |values: &Option<Vec<f64>>, row: usize| values.as_ref().map(|values| values[row]);
    let of_source = |row: usize| Annotation {
        class: outcomes.is_none().then(|| labels[row]),
        outcome: at(outcomes, row),
        weight: at(weights, row).unwrap_or(1.0),
    };
    let of_target = |row: usize| Annotation {
        class: target_labels.as_ref().filter(|_| outcomes.is_none()).and_then(|labels| labels[row]),
        outcome: at(target_outcomes, row),
        weight: at(target_weights, row).unwrap_or(1.0),
    };
    [
        Sampler::by_content(&domains[Side::Source], &columns, of_source),
        Sampler::by_content(&domains[Side::Target], &columns, of_target),
    ]
}

impl Tables {
    /// The rows as they were given.
    pub fn observed(&self) -> &Domains {
        self.with_gaps.as_ref().unwrap_or(&self.domains)
    }

    /// Some rows that count equally, from which the columns are described.
    fn typical_rows(&self, side: usize, masses: &[f64]) -> Vec<usize> {
        let (order, count) = (&self.orders[side], self.counts[side].min(SAMPLE_ROWS as f64));
        if count == 0.0 {
            return order.thinned(masses, SAMPLE_ROWS);
        }
        repeated(
            order.stratified(|row| (masses[row] > 0.0).then_some(0), masses, SAMPLE_ROWS),
            count,
        )
        .0
    }

    fn fill_gaps(&mut self, masses: &[Vec<f64>; 2], scales: &Scales) {
        let Self { domains, orders, .. } = self;
        self.with_gaps =
            Side::BOTH.iter().any(|&side| has_gaps(&domains[side])).then(|| domains.clone());
        self.imputers = Some(Side::BOTH.map(|side| {
            let (order, masses) = (&orders[side as usize], &masses[side as usize]);
            let imputer = Imputer::new(&domains[side], order, masses, scales, side);
            imputer.fill(&mut domains[side]);
            imputer
        }));
    }

    /// Returns the whole source, as it was given.
    fn keep_only(&mut self, rows: [&[usize]; 2], [a, b]: [Vec<f64>; 2]) -> Array2<f64> {
        self.marginals =
            Marginals { weights: Some(a), target_weights: Some(b), ..self.marginals.select(rows) };
        let keep = |domains: &mut Domains| {
            let few = domains.select(rows);
            std::mem::replace(domains, few)
        };
        let complete = keep(&mut self.domains);
        self.with_gaps.as_mut().map_or(complete, keep).into_source()
    }

    /// One side's sample, ascending. Its strata are the classes, and among rows of no class,
    /// regions of space.
    fn draw(
        &self,
        side: Side,
        masses: &[f64],
        scales: &Scales,
        (limit, settings): (usize, &Settings),
        monitor: &dyn Monitor,
    ) -> Result<(Vec<usize>, Vec<f64>)> {
        // A class lands on its partners, so a rare one needs several. A stated problem has the fewer.
        const ROWS_A_REGION: [usize; 2] = [8, 25];
        let (points, order, marginals) =
            (&self.domains[side], &self.orders[side as usize], &self.marginals);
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
        let mut is_eligible = vec![false; points.nrows()];
        with_mass(masses).into_iter().for_each(|row| is_eligible[row] = true);
        let rows_a_region = ROWS_A_REGION[usize::from(settings.model_drift)];
        let region_count = ((limit - classes) / rows_a_region).clamp(1, MOST_REGIONS);
        let regions = if (0..points.nrows()).any(|row| is_eligible[row] && class_of(row).is_none())
        {
            regions(
                points,
                order.rows(),
                &scales.coordinates[side as usize],
                region_count,
                monitor,
            )?
        } else {
            Vec::new()
        };
        if side == Side::Source {
            // A class without weight keeps a row, and so its number.
            let totals = class_totals(&marginals.labels, masses, classes);
            for class in (0..classes).filter(|&class| totals[class] == 0.0) {
                let first =
                    order.rows().iter().find(|&&row| marginals.labels[row] as usize == class);
                first.into_iter().for_each(|&row| is_eligible[row] = true);
            }
        }
        let mut labelled = Vec::new();
        if side == Side::Target && settings.model_drift {
            // Each label took someone time, so a few are all kept.
            labelled = with_mass(masses);
            labelled.retain(|&row| class_of(row).is_some());
            labelled.truncate(if labelled.len() > limit / EQUAL_PART { 0 } else { limit });
            labelled.iter().for_each(|&row| is_eligible[row] = false);
        }
        let stratum = |row: usize| {
            is_eligible[row].then(|| match class_of(row) {
                Some(class) => region_count + classes.min(class as usize),
                None => regions[row] as usize,
            })
        };
        let (rows, weights) = order.stratified(stratum, masses, limit - labelled.len());
        let kept = labelled.into_iter().map(|row| (row, masses[row]));
        let mut drawn: Vec<(usize, f64)> = rows.into_iter().zip(weights).chain(kept).collect();
        drawn.sort_unstable_by_key(|&(row, _)| row);
        Ok(drawn.into_iter().unzip())
    }
}
