//! What an operator sees of a running edge: HTTP servers, the log, metrics, records and the console.

mod admin;
pub mod api;
mod console;
mod exports;
mod hep;
pub mod http;
pub mod log;
mod metrics;
mod monitor;
mod operations;
mod record;
mod records;
mod refusal;
mod settings;
mod setup;
mod spool;
mod summary;
mod vcons;

pub use exports::Exports;
pub use operations::Operations;
pub use settings::{
    AdminSettings, ApiSettings, HepSettings, HttpSettings, LogSettings, RecordsSettings,
};
pub use setup::{Sections, Setup};
