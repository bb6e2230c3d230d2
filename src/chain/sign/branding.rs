//! Where the rich call data of a call that we sign comes from.

use std::sync::Arc;
use std::time::Instant;

use serde_json::{Map, Value};

use crate::chain::Call;
use crate::chain::verify::{Lookup, Verdict, occasion};
use crate::number::Number;
use crate::sip::Name;
use crate::stir::rcd::{Assets, Brands, Dropped, RichData, Source, Why, call_info, compose};
use crate::stir::{Attest, Credential, Occasion, Token, Verifier};

#[derive(Clone)]
pub struct Branding {
    pub brands: Option<Arc<Brands>>,
    pub assets: Assets,
    /// The claims go into an rcd token, and not into the shaken one.
    pub own_token: bool,
    /// For that token.
    pub credential: Option<Arc<Credential>>,
    pub source: Option<Arc<Source>>,
    /// Judges the source's tokens.
    pub verifier: Verifier,
}

impl Branding {
    /// The claims of the first source that has any: a VVP card, the brands file, the headers.
    pub async fn claims(
        &self,
        call: &Call,
        orig: Number,
        attest: Attest,
        from_headers: bool,
        dropped: &mut Vec<Dropped>,
    ) -> Map<String, Value> {
        if call.is_private() || has_own_data(call) {
            return Map::new();
        }
        let mut occasion = occasion(call);
        let card = call.findings.get::<Verdict>().and_then(|verdict| verdict.vvp.card.clone());
        let card = card.filter(|_| attest == Attest::A);
        let mut listed = self.brands.as_ref().and_then(|brands| brands.get(&orig)).cloned();
        if attest != Attest::A && listed.take().is_some() {
            let why = Why::Policy("the peer has not shown its right to the brand's number");
            dropped.push(Dropped::new("brand", why));
        }
        if card.is_none()
            && listed.is_some()
            && self.brands.as_ref().is_some_and(|all| all.is_warm())
        {
            occasion = Occasion { deadline: Instant::now(), ..occasion };
        }
        let offered = || from_headers.then(|| Arc::new(offered(call)));
        let Some(data) = card.or(listed).or_else(offered) else { return Map::new() };
        let (claims, left_out) = Box::pin(compose(&data, &self.assets, occasion)).await;
        dropped.extend(left_out);
        claims
    }

    pub async fn ask_third_party(&self, call: &mut Call) -> Option<Lookup> {
        let source = self.source.as_ref().filter(|_| !call.is_private() && !has_own_data(call))?;
        Box::pin(Lookup::ask(source, &self.verifier, call)).await
    }
}

/// The caller's own signed data goes on as it is, and a second set would only conflict with it.
fn has_own_data(call: &Call) -> bool {
    let tokens = call.findings.get::<Verdict>().map_or(&[][..], |verdict| &verdict.tokens);
    let mut valid =
        tokens.iter().filter(|token| token.speaks_for_caller()).filter_map(Token::valid);
    valid.any(|passport| passport.extension("rcd").is_some())
}

fn offered(call: &Call) -> RichData {
    let request = &call.request;
    let addresses =
        request.address(Name::From).into_iter().chain(request.addresses(Name::PAssertedIdentity));
    let mut names =
        addresses.filter_map(|address| String::from_utf8(address.name().into_owned()).ok());
    RichData { name: names.find(|name| !name.trim().is_empty()), ..call_info::read(request) }
}
