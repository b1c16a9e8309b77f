//! Mending the sliced `Array` columns that Polars before 1.44 hands over.
//!
//! It gives such a column the offset of its validity bitmap, although the values are sliced
//! already. Here the bitmap is copied to start at zero, so that one offset suits both.

use std::ffi::{CStr, c_char, c_void};

use polars_ffi::version_0::SeriesExport;

/// The structs of the Arrow C data interface, and the start of Polars' own, whose fields are private.
#[repr(C)]
struct Schema {
    format: *const c_char,
    _name_and_metadata: [*const c_char; 2],
    _flags_and_count: [i64; 2],
    children: *const *const Schema,
}

#[repr(C)]
struct Array {
    length: i64,
    _null_count: i64,
    offset: i64,
    _buffer_count: i64,
    child_count: i64,
    buffers: *mut *const u8,
    children: *const *mut Array,
    _dictionary: *mut Array,
    release: Option<unsafe extern "C" fn(*mut Array)>,
    private_data: *mut c_void,
}

#[repr(C)]
struct Column {
    schema: *const Schema,
    chunks: *const *mut Array,
    chunk_count: usize,
}

/// Keeps the new bitmap until the array is released.
struct Mended {
    _bitmap: Vec<u8>,
    release: Option<unsafe extern "C" fn(*mut Array)>,
    private_data: *mut c_void,
}

/// # Safety
/// The pointer must be to `count` columns that Polars has exported, and none may be imported yet.
pub unsafe fn mend(columns: *mut SeriesExport, count: usize) {
    // SAFETY: as the caller promises; the structs above have the layout of what is pointed to.
    unsafe {
        for column in (0..count).map(|k| &*columns.add(k).cast::<Column>()) {
            (0..column.chunk_count)
                .for_each(|k| mend_array(&*column.schema, &mut **column.chunks.add(k)));
        }
    }
}

unsafe fn mend_array(schema: &Schema, array: &mut Array) {
    // SAFETY: a schema has the children of its array, and a bitmap covers the offset and the length.
    unsafe {
        for k in 0..array.child_count as usize {
            mend_array(&**schema.children.add(k), &mut **array.children.add(k));
        }
        let format = CStr::from_ptr(schema.format).to_string_lossy();
        let Some(width) = format.strip_prefix("+w:").and_then(|width| width.parse::<i64>().ok())
        else {
            return;
        };
        if (**array.children).length >= (array.offset + array.length) * width {
            return;
        }
        let (old, offset) = (*array.buffers, std::mem::take(&mut array.offset) as usize);
        if old.is_null() {
            return;
        }
        let mut bitmap = vec![0; (array.length as usize).div_ceil(8)];
        for row in 0..array.length as usize {
            bitmap[row / 8] |=
                (*old.add((offset + row) / 8) >> ((offset + row) % 8) & 1) << (row % 8);
        }
        *array.buffers = bitmap.as_ptr();
        let mended =
            Mended { _bitmap: bitmap, release: array.release, private_data: array.private_data };
        array.release = Some(release);
        array.private_data = Box::into_raw(Box::new(mended)).cast();
    }
}

unsafe extern "C" fn release(array: *mut Array) {
    // SAFETY: only `mend_array` installs this, beside the box that it takes back.
    unsafe {
        let mended = Box::from_raw((*array).private_data.cast::<Mended>());
        ((*array).release, (*array).private_data) = (mended.release, mended.private_data);
        mended.release.inspect(|release| release(array));
    }
}
