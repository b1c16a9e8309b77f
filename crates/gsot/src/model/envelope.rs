//! The envelope of every format: one Arrow row, under a version and a checksum.

use std::io::Cursor;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, LargeBinaryArray, LargeStringArray, RecordBatch};
use arrow_buffer::OffsetBuffer;
use arrow_ipc::reader::FileReader;
use arrow_ipc::writer::FileWriter;
use sha2::{Digest, Sha256};

use crate::support::{Error, Result};

const TITLE: &str = "polars-gsot model, format ";
const DIGEST_TITLE: &str = ", sha256 ";
/// Of SHA-256, in hexadecimal.
const DIGEST_DIGITS: usize = 64;
/// The column of a transport, and that of a correction of batches.
pub const CONTENTS: &str = "contents";
pub const BATCHES: &str = "batches";

/// The format that is written.
pub const VERSION: u32 = 4;

pub fn seal(column: &str, contents: Vec<u8>) -> Vec<u8> {
    let (header, size) =
        (format!("{TITLE}{VERSION}{DIGEST_TITLE}{}", "0".repeat(DIGEST_DIGITS)), contents.len());
    let contents = LargeBinaryArray::new(OffsetBuffer::from_lengths([size]), contents.into(), None);
    let columns: [(_, ArrayRef); 2] =
        [("header", Arc::new(LargeStringArray::from(vec![header]))), (column, Arc::new(contents))];
    let write = || {
        let row = RecordBatch::try_from_iter(columns)?;
        let mut writer = FileWriter::try_new(Vec::new(), &row.schema())?;
        writer.write(&row)?;
        writer.into_inner()
    };
    let mut bytes = write().expect("one row can be written to memory");
    let (_, digits) = find_header(&bytes).expect("the header was just written");
    let digest = digest(&bytes, &digits);
    bytes[digits].copy_from_slice(digest.as_bytes());
    bytes
}

/// The version and the row of a file that is not newer than this release.
pub fn open(bytes: &[u8]) -> Result<(u32, RecordBatch)> {
    let Some((version, digits)) = find_header(bytes) else {
        let fault = "is not a polars-gsot model, or is cut short or damaged";
        return Err(Error::Unreadable(fault.into()));
    };
    if version > VERSION {
        return Err(Error::Unreadable(format!(
            "has format version {version}, which is newer than the {VERSION} that this release \
                 reads; upgrade polars-gsot"
        )));
    }
    // Arrow readers trust the sizes that a file states, so the checksum comes first.
    if digest(bytes, &digits).as_bytes() != &bytes[digits] {
        let fault =
            "is cut short or damaged (its checksum does not match); restore it, or fit again";
        return Err(Error::Unreadable(fault.into()));
    }
    let read = || FileReader::try_new(Cursor::new(bytes), None).ok()?.next()?.ok();
    let row = std::panic::catch_unwind(read).ok().flatten().filter(|row| row.num_rows() == 1);
    row.map(|row| (version, row)).ok_or(Error::Invalid("it is not one Arrow row".into()))
}

pub fn contents<'a>(row: &'a RecordBatch, column: &str) -> Option<&'a [u8]> {
    let column = row.column_by_name(column)?;
    let plain = column.as_binary_opt::<i64>().map(|bytes| bytes.value(0));
    plain.or_else(|| Some(column.as_binary_view_opt()?.value(0)))
}

/// The version, and where the digest's digits lie.
fn find_header(bytes: &[u8]) -> Option<(u32, Range<usize>)> {
    let start = bytes.windows(TITLE.len()).position(|text| text == TITLE.as_bytes())? + TITLE.len();
    let end = start + bytes[start..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let version = std::str::from_utf8(&bytes[start..end]).ok()?.parse().ok()?;
    let first = end + DIGEST_TITLE.len();
    let digits = bytes[end..].strip_prefix(DIGEST_TITLE.as_bytes())?.get(..DIGEST_DIGITS)?;
    Some((version, first..first + digits.len()))
}

/// Of everything but its own digits.
fn digest(bytes: &[u8], digits: &Range<usize>) -> String {
    let hasher =
        Sha256::new().chain_update(&bytes[..digits.start]).chain_update(&bytes[digits.end..]);
    hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}
