//! SIP messages and transaction state machines, with no sockets and no clock.

mod address;
pub mod body;
pub mod digest;
mod edit;
mod message;
mod name;
mod parse;
mod respond;
mod scan;
mod stream;
pub mod syntax;
pub mod transaction;
mod uri;
mod validate;
mod via;

pub use address::Address;
pub use edit::Edit;
pub use message::Message;
pub use name::Name;
pub use parse::{Defect, MAX_MESSAGE, Malformed};
pub use respond::phrase;
pub use stream::{Frame, Framer};
pub use uri::{Host, Transport, Uri};
pub use validate::validate;
pub use via::Via;
