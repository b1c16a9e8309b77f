//! The plugin's entry points, and their output types.

use gsot::Side;
use polars::prelude::*;
use pyo3_polars::derive::polars_expr;

use crate::apply::{self, Application};
use crate::columns::{Name, shape};
use crate::groups::{self, Call};
use crate::results;

fn mapped_type(features: &Field, dtype: &DataType, side: Side) -> PolarsResult<DataType> {
    Ok(shape::result_type(dtype, &Name { column: features.name.clone(), side })?)
}

fn named(fields: &[Field], dtype: DataType) -> PolarsResult<Field> {
    Ok(Field::new(fields[0].name.clone(), dtype))
}

/// The type of the features inside an imploded column.
fn group_type(features: &Field) -> &DataType {
    features.dtype.inner_dtype().unwrap_or(&features.dtype)
}

fn transport_type(fields: &[Field]) -> PolarsResult<Field> {
    named(fields, mapped_type(&fields[0], group_type(&fields[0]), Side::Source)?.implode())
}

#[polars_expr(output_type_func=transport_type)]
fn transport(inputs: &[Series], kwargs: Call) -> PolarsResult<Series> {
    let features = inputs[0].field();
    let input = group_type(&features);
    let columns = groups::solve_each(inputs, &kwargs, |fitted, _, monitor| {
        results::transported(&fitted, input, monitor)
    })?;
    Ok(groups::implode(columns, &mapped_type(&features, input, Side::Source)?)?
        .with_name(inputs[0].name().clone()))
}

fn plan_type(fields: &[Field]) -> PolarsResult<Field> {
    named(fields, results::plan_type().implode())
}

#[polars_expr(output_type_func=plan_type)]
fn plan(inputs: &[Series], kwargs: Call) -> PolarsResult<Series> {
    let plans = groups::solve_each(inputs, &kwargs, |fitted, settings, _| {
        results::plan(fitted.fit.solution(), &fitted.index, settings.memory_limit)
    })?;
    Ok(groups::implode(plans, &results::plan_type())?.with_name(inputs[0].name().clone()))
}

fn report_type(fields: &[Field]) -> PolarsResult<Field> {
    named(fields, results::reports(&[])?.dtype().clone())
}

#[polars_expr(output_type_func=report_type)]
fn report(inputs: &[Series], kwargs: Call) -> PolarsResult<Series> {
    let solved = groups::solve_each(inputs, &kwargs, |fitted, _, _| {
        Ok((fitted.fit.solution().report.clone(), fitted.index.classes))
    })?;
    let reports: Vec<_> = solved.iter().map(|(report, classes)| (report, classes)).collect();
    Ok(results::reports(&reports)?.with_name(inputs[0].name().clone()))
}

fn transform_type(fields: &[Field]) -> PolarsResult<Field> {
    named(fields, mapped_type(&fields[0], &fields[0].dtype, Side::Source)?)
}

#[polars_expr(output_type_func=transform_type)]
fn transform(inputs: &[Series], kwargs: Application) -> PolarsResult<Series> {
    Ok(apply::transform(&inputs[0], &inputs[1], &inputs[2], &kwargs)?)
}

fn inverse_transform_type(fields: &[Field]) -> PolarsResult<Field> {
    named(fields, mapped_type(&fields[0], &fields[0].dtype, Side::Target)?)
}

#[polars_expr(output_type_func=inverse_transform_type)]
fn inverse_transform(inputs: &[Series], kwargs: Application) -> PolarsResult<Series> {
    Ok(apply::inverse_transform(&inputs[0], &inputs[1], &kwargs)?)
}

fn predict_type(fields: &[Field], kwargs: Application) -> PolarsResult<Field> {
    named(fields, kwargs.label_type())
}

#[polars_expr(output_type_func_with_kwargs=predict_type)]
fn predict(inputs: &[Series], kwargs: Application) -> PolarsResult<Series> {
    Ok(apply::predict(&inputs[0], &inputs[1], &kwargs)?)
}

fn predict_proba_type(fields: &[Field], kwargs: Application) -> PolarsResult<Field> {
    named(fields, kwargs.shares_type())
}

#[polars_expr(output_type_func_with_kwargs=predict_proba_type)]
fn predict_proba(inputs: &[Series], kwargs: Application) -> PolarsResult<Series> {
    Ok(apply::predict_proba(&inputs[0], &inputs[1], &kwargs)?)
}
