//! The parts that today's models still have, from their arrays.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, Axis};

use super::store::{LinearForm, Store};
use crate::adapt::committee::Committee;
use crate::adapt::committee::labels::LabelCorrection;
use crate::adapt::novelty::Novelty;
use crate::adapt::stated::values::ValueMap;
use crate::geometry::points::in_standard_layout;
use crate::geometry::projection::LEADING_AXES;
use crate::learn::ensemble::Ensemble;
use crate::learn::forest::Forest;
use crate::learn::linear::Linear;
use crate::learn::mixture::{Mixture, Quadratic};
use crate::learn::residuals::Residuals;
use crate::learn::tree::Node;
use crate::support::{Result, Side, ensure};
use crate::table::constraints::Constraints;
use crate::table::coordinates::Coordinates;
use crate::table::gaps::Imputer;
use crate::table::given_labels::GivenLabels;
use crate::table::kinds::{Grain, ValueKind, ValueRange};
use crate::table::outliers::OutlierLimits;
use crate::table::relations::Relations;
use crate::table::relations::flags::FlagGroup;
use crate::table::relations::orders::Order;
use crate::table::relations::sums::Sum;

pub fn limits(store: &mut Store, name: &str, width: usize) -> Result<OutlierLimits> {
    let mut lower = store.vector(name, 2 * width)?;
    Ok(OutlierLimits { upper: lower.split_off(width), lower })
}

pub fn coordinates(store: &mut Store, name: &str, width: usize) -> Result<Coordinates> {
    Ok(Coordinates {
        limits: limits(store, &format!("{name}.fences"), width)?,
        centre: store.vector(&format!("{name}.centre"), width)?,
        gains: store.vector(&format!("{name}.gains"), width)?,
    })
}

pub fn axes(store: &mut Store, name: &str, width: usize) -> Result<Array2<f64>> {
    Ok(in_standard_layout(store.rows(&format!("{name}.axes"), width)?.reversed_axes()))
}

pub fn imputer(store: &mut Store, side: Side, width: usize) -> Result<Imputer> {
    let name = format!("{side}_gaps.precision");
    Ok(Imputer {
        coordinates: coordinates(store, &format!("{side}_gaps"), width)?,
        precision: store.optional(&name, |store| store.matrix(&name, width, width))?,
    })
}

pub fn given_labels(store: &mut Store) -> Result<GivenLabels> {
    let (halves, values) =
        (store.indices("labelled.fingerprints")?, store.floats("labelled.values")?);
    ensure!(halves.len() == 2 * values.len(), "labelled.values does not match the rows");
    let keys = halves.chunks(2).map(|pair| u64::from(pair[0]) << u32::BITS | u64::from(pair[1]));
    Ok(GivenLabels(keys.zip(values).collect()))
}

pub fn constraints(store: &mut Store, width: usize) -> Result<Constraints> {
    let kind = |&[whole, floor, ceiling, low, high, spread]: &[f64; 6]| ValueKind {
        is_whole: whole > 0.0,
        floor,
        ceiling,
        shared_ends: [low > 0.0, high > 0.0],
        spread,
    };
    let kinds: Vec<_> = store.floats("kinds")?.as_chunks().0.iter().map(kind).collect();
    ensure!(kinds.len() == width, "kinds has the wrong size");
    let flags = |(terms, least): LinearForm| FlagGroup {
        columns: terms.iter().map(|term| term.0).collect(),
        is_full: least > 0.0,
    };
    let order = |(terms, gap): LinearForm| Order {
        low: terms[0].0,
        high: terms[terms.len() - 1].0,
        gap,
        may_swap: true,
    };
    let relations = Relations {
        flags: store.forms("relations.flags", width)?.into_iter().map(flags).collect(),
        orders: store.forms("relations.orders", width)?.into_iter().map(order).collect(),
        sums: store
            .forms("relations.sums", width)?
            .into_iter()
            .map(|(terms, total)| Sum { terms, total })
            .collect(),
        length: None,
    };
    Ok(Constraints { kinds, relations })
}

pub fn value_map(store: &mut Store, width: usize) -> Result<ValueMap> {
    let knots = store.floats.get("values.from").map_or(0, Vec::len) / width;
    let (from, to) =
        (store.matrix("values.from", width, knots)?, store.matrix("values.to", width, knots)?);
    let (limits, grains) =
        (store.matrix("values.limits", 2 * width, 2)?, store.indices("values.grains")?);
    let range = |(limits, &grain): (ArrayView1<f64>, &u32)| {
        let grain =
            *[Grain::Free, Grain::Continuous, Grain::Whole, Grain::Levels].get(grain as usize)?;
        Some(ValueRange { floor: limits[0], ceiling: limits[1], grain })
    };
    let mut before: Vec<_> = limits.rows().into_iter().zip(&grains).filter_map(range).collect();
    ensure!(before.len() == 2 * width, "values.grains does not match the features");
    let after = before.split_off(width);
    Ok(ValueMap { from, to, ranges: [before, after] })
}

pub fn novelty(store: &mut Store, width: usize) -> Result<Novelty> {
    let axes = axes(store, "recogniser", width)?;
    let marks = |store: &mut Store| {
        Ok([
            store.rows("recogniser.new_rows", axes.ncols())?,
            store.rows("recogniser.ordinary_rows", axes.ncols())?,
        ])
    };
    Ok(Novelty {
        marks: store.optional("recogniser.new_rows", marks)?,
        coordinates: coordinates(store, "recogniser", width)?,
        classes: mixture(store, "drifted", axes.ncols())?,
        limits: store.numbers("recogniser.limits")?,
        axes,
    })
}

pub fn mixture(store: &mut Store, name: &str, depth: usize) -> Result<Mixture> {
    let class_of = store.indices(&format!("{name}.classes"))?;
    let stacked = store.rows(&format!("{name}.whitenings"), depth)?;
    let [variance] = store.numbers(&format!("{name}.variance"))?;
    Ok(Mixture {
        weights: store.vector(&format!("{name}.weights"), class_of.len())?,
        means: store.matrix(&format!("{name}.means"), class_of.len(), depth)?,
        whitenings: Arc::new(
            stacked.axis_chunks_iter(Axis(0), depth).map(|matrix| matrix.to_owned()).collect(),
        ),
        class_of,
        variance,
    })
}

pub fn committee(store: &mut Store, width: usize, classes: usize) -> Result<Committee> {
    const CORRECTION: &str = "committee.correction";
    let axes = axes(store, "committee", width)?;
    let classifiers = store.numbered("committee.member", |store, name| {
        classifier(store, name, axes.ncols(), classes)
    })?;
    let correction = |store: &mut Store| {
        let rows = store
            .rows(&format!("{CORRECTION}.rows"), axes.ncols() + classifiers.len() * classes)?;
        let [spacing] = store.numbers(&format!("{CORRECTION}.spacing"))?;
        let mut dual =
            |k: usize| store.matrix(&format!("{CORRECTION}.duals.{k}"), rows.nrows(), classes);
        Ok(Box::new(LabelCorrection {
            residuals: Residuals {
                duals: [dual(0)?, dual(1)?, dual(2)?],
                level: Array1::zeros(classes),
                rows,
                spacing,
            },
            gains: store.numbers(&format!("{CORRECTION}.gains"))?,
        }))
    };
    Ok(Committee {
        correction: store.optional(&format!("{CORRECTION}.gains"), correction)?,
        weights: store.vector("committee.weights", classifiers.len())?,
        coordinates: coordinates(store, "committee", width)?,
        axes,
        classifiers,
    })
}

pub fn classifier(store: &mut Store, name: &str, depth: usize, classes: usize) -> Result<Ensemble> {
    let linear = |store: &mut Store, name: &str| {
        Ok(Linear {
            slopes: store.matrix(&format!("{name}.slopes"), depth, classes)?,
            intercepts: store.vector(&format!("{name}.intercepts"), classes)?.into(),
        })
    };
    Ok(Ensemble {
        forest: Some(forest(store, &format!("{name}.forest"), classes)?),
        linear: store.numbered(&format!("{name}.linear"), linear)?,
        mixtures: store.numbered(&format!("{name}.mixture"), |store, name| {
            Ok(Quadratic { mixture: mixture(store, name, depth.min(LEADING_AXES))?, classes })
        })?,
        calibration: None,
        classes,
    })
}

/// Numbers of single precision were stored as their bits.
fn forest(store: &mut Store, name: &str, classes: usize) -> Result<Forest> {
    let node =
        |&[column, bits, first]: &[u32; 3]| Node { column, threshold: f32::from_bits(bits), first };
    let vote = |&[class, bits]: &[u32; 2]| (class, f32::from_bits(bits));
    let nodes = store.indices(&format!("{name}.nodes"))?.as_chunks().0.iter().map(node).collect();
    let votes = store.indices(&format!("{name}.votes"))?.as_chunks().0.iter().map(vote).collect();
    Ok(Forest::new(store.indices(&format!("{name}.roots"))?, nodes, votes, classes))
}
