//! What `Model.plot` draws, as named arrays.

use gsot::{Model, Monitor};
use ndarray::Array2;
use polars_core::prelude::*;

use crate::columns::signature::Signature;
use crate::error::Result;

/// The fields of [`gsot::Picture`], with matrices row by row, and the features' names.
pub fn arrays(model: &Model, monitor: &dyn Monitor) -> Result<Vec<Series>> {
    let picture = model.picture(monitor)?;
    let signature = Signature::recorded(model.schema(), model.width());
    let names: Vec<String> = (0..model.width()).map(|k| signature.feature_name(k)).collect();
    let flat = |points: &Array2<f64>| points.iter().copied().collect::<Vec<f64>>();
    Ok(vec![
        Series::new("names".into(), names),
        Series::new("before".into(), flat(&picture.before)),
        Series::new("after".into(), flat(&picture.after)),
        Series::new("target".into(), flat(&picture.target)),
        Series::new("gains".into(), &picture.gains),
        Series::new("weights".into(), &picture.weights),
        Series::new("confidences".into(), &picture.confidences),
        Series::new("source_classes".into(), &picture.classes[0]),
        Series::new("target_classes".into(), &picture.classes[1]),
        Series::new("source_rows".into(), &picture.rows[0]),
        Series::new("target_rows".into(), &picture.rows[1]),
    ])
}
