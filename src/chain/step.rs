//! What a step is.

use std::future::ready;
use std::pin::Pin;

use jiff::Timestamp;

use super::Call;
use crate::sip::Message;

pub type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// The steps that a route's `chain` may name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum StepName {
    Verify,
    Screen,
    Announce,
    CallInfo,
    Sign,
    SignVvp,
    CalleePassport,
    VerifyCallee,
}

/// One link of a route's chain. It is built for that route, so it holds its peers' settings.
///
/// Its futures are first polled on the SIP thread, and leave it only if they have to wait. They
/// must end by [`Call::deadline`]; only `screen` keeps a short reserve beyond it.
pub trait Step: Send + Sync {
    /// Sees each request outside a dialog, but for ACK, BYE, CANCEL, INFO, PRACK and UPDATE.
    fn on_request<'a>(&'a self, _call: &'a mut Call) -> BoxFuture<'a, Flow> {
        Box::pin(ready(Flow::Continue))
    }

    /// Whether [`Self::on_response`] has work to do. A call is kept in memory past its first 2xx
    /// only if a step wanted that 2xx.
    fn wants(&self, _call: &Call, _response: &Message) -> bool {
        false
    }

    /// Sees each wanted response on its way back, in order: never a 100, but also the answers of
    /// later steps and of the edge, each fork's responses, and retransmissions of an 18x or 2xx.
    fn on_response<'a>(
        &'a self,
        _call: &'a mut Call,
        _response: &'a mut Message,
    ) -> BoxFuture<'a, Option<EarlyMedia>> {
        Box::pin(ready(None))
    }

    /// Sees every later request and response of a dialog that this route set up. It cannot wait.
    fn on_dialog(&self, _dialog: &Dialog<'_>, _message: &mut Message) {}
}

#[derive(Debug)]
pub enum Flow {
    Continue,
    /// Ends the request here; see [`Call::response`]. The steps before this one see the response.
    Answer(Box<Message>),
}

/// Media to play to the caller before an INVITE's failure response goes on.
///
/// The edge sends `sdp` in a 183, polls `play` once any PRACK is in, and drops it on CANCEL.
pub struct EarlyMedia {
    pub sdp: Vec<u8>,
    pub play: BoxFuture<'static, ()>,
}

/// The dialog that a message belongs to.
#[derive(Debug, Clone, Copy)]
pub struct Dialog<'a> {
    /// The Call-ID on the caller's side.
    pub call_id: &'a [u8],
    /// The tag of the callee, which tells forks apart.
    pub callee_tag: &'a [u8],
    /// Whether the callee sent this request or response.
    pub from_callee: bool,
    pub now: Timestamp,
}
