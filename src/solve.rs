//! The one path from inputs to a certified result, with faults restated in the user's terms.

use gsot::{Model, Monitor, Report, Schema, Settings, Side, Solution, Status};
use ndarray::Array2;

use crate::columns::labels::Classes;
use crate::columns::name::Name;
use crate::columns::shape;
use crate::columns::types::recorded_type;
use crate::error::{Error, Result};
use crate::inputs::roles::{Inputs, Role};
use crate::inputs::tables::{Annotations, read_cost, read_points};
use crate::options::Options;

/// Fits a model. If the target's rows share the source's column, they are returned beside it.
pub fn fit_model(
    inputs: &Inputs,
    options: &Options,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<(Model, Option<Array2<f64>>)> {
    let ([source, target], signature, known) = read_points(inputs, options, settings)?;
    let shared_target = inputs.get(Role::IsTarget).map(|_| target.clone());
    let fit = gsot::fit(source, target, &known.marginals, &known.settings, monitor)
        .map_err(|error| explain(error, &known))?;
    require_certificate(&fit.solution().report, options, settings)?;

    let column = inputs.require(Role::Features)?;
    let moved_type = shape::result_type(column.dtype(), &Name::of(column, Side::Source))?;
    let mut schema = Schema::of(&fit);
    schema.feature_names = signature.fields;
    schema.column_name = column.name().to_string();
    schema.column_type = recorded_type(&moved_type);
    schema.labels = known.classes.0;
    schema.label_type = recorded_type(inputs.require(Role::Label)?.dtype());
    schema.positions = known.members.each_ref().map(|members| members.positions());
    Ok((Model::with_schema(fit, schema)?, shared_target))
}

pub fn solve_matrix(
    inputs: &Inputs,
    options: &Options,
    settings: &Settings,
    monitor: &dyn Monitor,
) -> Result<(Solution, Classes)> {
    let (cost, known) = read_cost(inputs, options, settings)?;
    let solution = gsot::solve(cost.view(), &known.marginals, &known.settings, monitor)
        .map_err(|error| explain(error, &known))?;
    require_certificate(&solution.report, options, settings)?;
    Ok((solution, known.classes))
}

/// Restates the solver's error in the user's rows and labels.
fn explain(error: gsot::Error, known: &Annotations) -> Error {
    match error {
        gsot::Error::Row { side, .. } => {
            let members = &known.members[side as usize];
            members.name.locate(error, &members.rows)
        }
        gsot::Error::Infeasible { class, needed, available } => Error::Input(format!(
            "target_label makes the masses infeasible: the rows labelled {} are {:.2}% of the target, but that class \
             is only {:.2}% of the source; pass class_shares=\"estimate\" or shares that allow for them",
            known.classes.0[class as usize],
            100.0 * needed,
            100.0 * available
        )),
        error => error.into(),
    }
}

fn require_certificate(report: &Report, options: &Options, settings: &Settings) -> Result<()> {
    let remedy = match report.status {
        Status::Converged => return Ok(()),
        _ if !options.is_strict() => return Ok(()),
        Status::MaxIter => "raise max_iter or tol",
        _ => "progress had stopped, so a higher max_iter will not help; raise tol or smoothness",
    };
    Err(Error::Unconverged(format!(
        "the solve did not converge in {} iterations: the marginal error is {:.1e} and the duality gap {:.1e}, against \
         tol={:e}; {remedy}, or pass strict=False to take the plan as it is",
        report.iterations, report.marginal_error, report.duality_gap, settings.tol
    )))
}
