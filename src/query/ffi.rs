//! Polars' C interface for expression plugins.
//!
//! For an expression `f`, Polars looks up `_polars_plugin_f` and `_polars_plugin_field_f`. A call
//! fails by leaving its result empty, and Polars then asks on the same thread for the message.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use polars_arrow::ffi::{ArrowSchema, export_field_to_c, import_field_from_c};
use polars_core::prelude::*;
use polars_ffi::version_0::{SeriesExport, export_series, import_series_buffer};
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};

thread_local! {
    static MESSAGE: RefCell<CString> = RefCell::default();
}

#[unsafe(no_mangle)]
extern "C" fn _polars_plugin_get_version() -> u32 {
    let (major, minor) = polars_ffi::get_version();
    u32::from(major) << 16 | u32::from(minor)
}

#[unsafe(no_mangle)]
extern "C" fn _polars_plugin_get_last_error_message() -> *const c_char {
    MESSAGE.with_borrow(|message| message.as_ptr())
}

/// Keeps the message of an error or a panic, either of which must not cross into Polars.
fn guarded(call: impl FnOnce() -> Result<()>) {
    let message = match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(())) => return,
        Ok(Err(error)) => error.to_string(),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
            format!("polars-gsot panicked ({text}); please report this")
        }
    };
    MESSAGE.set(CString::new(message.replace('\0', "\\0")).unwrap_or_default());
}

fn keywords<K: DeserializeOwned>(pickled: &[u8]) -> Result<K> {
    serde_pickle::from_slice(pickled, Default::default()).map_err(|e| Error::Input(e.to_string()))
}

/// # Safety
/// The pointers must be those that Polars passes to an expression. The inputs are consumed.
pub unsafe fn evaluate<K: DeserializeOwned>(
    (inputs, count): (*mut SeriesExport, usize),
    (pickled, bytes): (*const u8, usize),
    out: *mut SeriesExport,
    function: impl FnOnce(&[Series], &K) -> Result<Series>,
) {
    // SAFETY: as the caller promises.
    guarded(|| unsafe {
        let inputs = import_series_buffer(inputs, count)?;
        let result = function(&inputs, &keywords(std::slice::from_raw_parts(pickled, bytes))?)?;
        *out = export_series(&result.with_name(inputs[0].name().clone()));
        Ok(())
    })
}

/// # Safety
/// The pointers must be those that Polars passes when it asks for an expression's type.
pub unsafe fn resolve_type<K: DeserializeOwned>(
    (fields, count): (*const ArrowSchema, usize),
    (pickled, bytes): (*const u8, usize),
    out: *mut ArrowSchema,
    function: impl FnOnce(&[Field], &K) -> Result<DataType>,
) {
    // SAFETY: as the caller promises.
    guarded(|| unsafe {
        let import = |field| Ok(Field::from(&import_field_from_c(field)?));
        let fields = std::slice::from_raw_parts(fields, count)
            .iter()
            .map(import)
            .collect::<Result<Vec<_>>>()?;
        let dtype = function(&fields, &keywords(std::slice::from_raw_parts(pickled, bytes))?)?;
        *out = export_field_to_c(
            &Field::new(fields[0].name.clone(), dtype).to_arrow(CompatLevel::newest()),
        );
        Ok(())
    })
}

/// Exports `name`, a function of the input columns and the keywords, as an expression. Its type
/// comes from a function of the inputs' fields, and its name from the first.
macro_rules! export {
    ($name:ident -> $dtype:expr) => {
        const _: () = {
            use polars_arrow::ffi::ArrowSchema;
            use polars_ffi::version_0::{CallerContext, SeriesExport};
            use $crate::query::ffi;

            #[unsafe(export_name = concat!("_polars_plugin_", stringify!($name)))]
            unsafe extern "C" fn call(
                inputs: *mut SeriesExport,
                count: usize,
                pickled: *const u8,
                bytes: usize,
                out: *mut SeriesExport,
                _: *mut CallerContext,
            ) {
                // SAFETY: only Polars calls this.
                unsafe { ffi::evaluate((inputs, count), (pickled, bytes), out, $name) }
            }

            #[unsafe(export_name = concat!("_polars_plugin_field_", stringify!($name)))]
            unsafe extern "C" fn field(
                fields: *const ArrowSchema,
                count: usize,
                out: *mut ArrowSchema,
                pickled: *const u8,
                bytes: usize,
            ) {
                // SAFETY: only Polars calls this.
                unsafe { ffi::resolve_type((fields, count), (pickled, bytes), out, $dtype) }
            }
        };
    };
}
pub(crate) use export;
