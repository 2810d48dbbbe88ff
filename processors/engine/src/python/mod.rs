//! The extension module. It only converts values; `processors/_engine.pyi` states each contract.

mod engine;
mod merge;
mod values;

use pyo3::{create_exception, exceptions::PyValueError, prelude::*};

create_exception!(depthline.processors._engine, InvalidInput, PyValueError);

impl From<crate::Error> for PyErr {
    fn from(error: crate::Error) -> Self {
        InvalidInput::new_err(error.to_string())
    }
}

#[pymodule]
mod _engine {
    #[pymodule_export]
    use super::{
        InvalidInput,
        engine::{Contradiction, Crossed, Engine, Unreadable},
        merge::{
            Known, copy_book, differences, follow, is_in_sequence, known, release, retract, take_progress,
        },
        values::{Block, Levels, OrderStatuses, unpack_raw, without_float_tail},
    };
}
