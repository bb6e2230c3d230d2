//! B2BUA mode. Each side has a dialog with the edge alone, and sees no address of the other.
//!
//! Tags and CSeq numbers cross unchanged, and each request is answered by the far end. So glare,
//! reliable provisionals, offers and answers need no logic here: the two ends settle them.

mod bridge;
mod dialog;
mod hide;
mod login;
mod release;
mod stored;
mod table;
mod within;

pub use login::Credentials;
pub use table::Dialogs;
