//! callgate is a SIP edge proxy and B2BUA. The product is the `callgate` binary; [`main`] is this
//! library's only stable item. The hidden modules serve the tests, benches and fuzz targets.

pub use cli::main;

mod mutex;

#[doc(hidden)]
pub mod cert;
#[doc(hidden)]
pub mod chain;
#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod edge;
#[doc(hidden)]
pub mod evidence;
#[doc(hidden)]
pub mod explain;
#[doc(hidden)]
pub mod fetch;
#[doc(hidden)]
pub mod input;
#[doc(hidden)]
pub mod jose;
#[doc(hidden)]
pub mod keri;
#[doc(hidden)]
pub mod lab;
#[doc(hidden)]
pub mod net;
#[doc(hidden)]
pub mod number;
#[doc(hidden)]
pub mod ops;
#[doc(hidden)]
pub mod redress;
#[doc(hidden)]
pub mod sip;
#[doc(hidden)]
pub mod stir;
#[doc(hidden)]
pub mod store;
#[doc(hidden)]
pub mod vvp;
