//! A fingerprint of columns' contents.

use polars_arrow::array::{
    Array, BinaryViewArray, BooleanArray, FixedSizeListArray, ListArray, PrimitiveArray,
    StructArray, Utf8ViewArray,
};

use polars_core::prelude::*;
use xxhash_rust::xxh3::Xxh3;

use crate::columns::types::recorded_type;

/// Columns that differ get different results. Equal ones may too, if they are laid out differently.
pub fn digest(columns: &[Series]) -> u128 {
    let mut hasher = Xxh3::new();
    for column in columns {
        // Equal codes of two kinds of categories are not equal values.
        hasher
            .update(format!("{:?} {:?}", column.name(), recorded_type(column.dtype())).as_bytes());
        column.chunks().iter().for_each(|chunk| add(&mut hasher, chunk.as_ref()));
    }
    hasher.digest128()
}

fn add(hasher: &mut Xxh3, array: &dyn Array) {
    hasher.update(&array.len().to_le_bytes());
    let any = array.as_any();
    let flags = any.downcast_ref::<BooleanArray>().map(BooleanArray::values);
    for bits in array.validity().filter(|bits| bits.unset_bits() > 0).into_iter().chain(flags) {
        let (bytes, offset, _) = bits.as_slice();
        hasher.update(bytes);
        hasher.update(&[offset as u8]);
    }
    if let Some(lists) = any.downcast_ref::<ListArray<i64>>() {
        hasher.update(bytemuck::cast_slice(lists.offsets().as_slice()));
        add(hasher, lists.values().as_ref());
    } else if let Some(arrays) = any.downcast_ref::<FixedSizeListArray>() {
        add(hasher, arrays.values().as_ref());
    } else if let Some(structs) = any.downcast_ref::<StructArray>() {
        structs.values().iter().for_each(|field| add(hasher, field.as_ref()));
    } else if let Some(texts) = any.downcast_ref::<Utf8ViewArray>() {
        add(hasher, &texts.to_binview());
    } else if let Some(values) = any.downcast_ref::<BinaryViewArray>() {
        for bytes in values.values_iter() {
            hasher.update(&bytes.len().to_le_bytes());
            hasher.update(bytes);
        }
    }
    macro_rules! add_values {
        ($($kind:ty),+) => {$(
            if let Some(numbers) = any.downcast_ref::<PrimitiveArray<$kind>>() {
                hasher.update(bytemuck::cast_slice(numbers.values().as_slice()));
            }
        )+};
    }
    add_values!(i8, i16, i32, i64, i128, u8, u16, u32, u64, u128, f32, f64);
    add_values!(<Float16Type as PolarsNumericType>::Native);
    // Columns of any other type are refused, whatever they hold.
}
