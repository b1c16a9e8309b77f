//! A file for Python to write, which appears whole or not at all.

use std::io::{self, Write};
use std::path::PathBuf;

use atomic_write_file::AtomicWriteFile;
use pyo3::prelude::*;

use crate::error::{Error, Result};

#[pyclass]
pub struct Draft {
    path: PathBuf,
    /// `None` once it is committed or discarded.
    file: Option<AtomicWriteFile>,
}

impl Draft {
    fn open(&mut self) -> io::Result<&mut AtomicWriteFile> {
        self.file.as_mut().ok_or_else(|| io::Error::other("the draft is closed"))
    }

    fn located(&self, error: io::Error) -> Error {
        Error::File(error, self.path.clone())
    }
}

#[pymethods]
impl Draft {
    #[new]
    fn new(path: PathBuf) -> Result<Self> {
        match gsot::draft_of(&path) {
            Ok(file) => Ok(Self { path, file: Some(file) }),
            Err(error) => Err(Error::File(error, path)),
        }
    }

    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        self.open().and_then(|file| file.write(bytes)).map_err(|error| self.located(error))
    }

    fn flush(&mut self) -> Result<()> {
        self.open().and_then(Write::flush).map_err(|error| self.located(error))
    }

    fn commit(&mut self) -> Result<()> {
        self.file
            .take()
            .map_or(Ok(()), AtomicWriteFile::commit)
            .map_err(|error| self.located(error))
    }

    fn discard(&mut self) {
        self.file = None;
    }
}
