//! `POST /verification`. A token that fails is still an answer, with HTTP status 200.

use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::fields::Fields;
use super::{Api, Dialect, Error};
use crate::chain::Call;
use crate::chain::verify::Verdict;
use crate::sip::{Message, Name};
use crate::stir::{self, Kind, Reason, Token, Verifier, Verstat, priority};

type Answer = Map<String, Value>;

impl Api {
    pub(super) async fn verify(&self, fields: Fields<'_>) -> Result<(Answer, Call), Error> {
        let verify = self.verify.as_ref().ok_or(Error::NotFound)?;
        let (from, to) = (fields.party("from")?, fields.party("to")?);
        let target = fields.get("dest").map(|_| fields.party("dest")).transpose()?;
        let mut call = self.call(&from, &to, target.as_ref().unwrap_or(&to));
        describe(&mut call.request, fields)?;
        let verdict = verify.judge(&mut call).await;
        // The name of the token's field tells the dialect, whatever the setting.
        let dialect = match (
            fields.get("identity"),
            fields.get("identityHeader").or(fields.get("identityHeaders")),
        ) {
            (Some(_), None) => Dialect::Atis,
            (None, Some(_)) => Dialect::Ms,
            _ => self.dialect,
        };
        let mut answer = match dialect {
            Dialect::Atis => atis(&verdict),
            Dialect::Ms => ms(&verdict, &call, &verify.verifier),
        };
        if dialect == Dialect::Ms {
            answer
                .extend(fields.get("displayName").map(|name| ("displayName".into(), name.clone())));
        }
        call.findings.insert(verdict);
        Ok((answer, call))
    }
}

/// Adds the headers that the tokens are in, or are compared with.
fn describe(request: &mut Message, fields: Fields<'_>) -> Result<(), Error> {
    for name in ["identity", "identityHeader", "identityHeaders"] {
        let values = fields.texts(name)?.into_iter().take(stir::MAX_TOKENS + 1);
        values.for_each(|value| request.push(Name::Identity, value));
    }
    let time = fields.seconds("time")?.and_then(|time| Timestamp::from_second(time).ok());
    time.and_then(stir::format_date).into_iter().for_each(|date| request.push(Name::Date, date));
    for line in fields.texts("protectedHeaders")?.into_iter().take(stir::MAX_TOKENS) {
        let (name, value) = line.split_once(':').unwrap_or_default();
        let name = Name::of(name.trim().as_bytes());
        if matches!(name, Name::ResourcePriority | Name::Priority | Name::CallInfo) {
            request.push(name, value.trim());
        }
    }
    let named = fields.text("displayName")?.zip(request.address(Name::From));
    if let Some(from) = named.map(|(name, from)| from.with_name(name.as_bytes())) {
        request.set(Name::From, from);
    }
    Ok(())
}

fn atis(verdict: &Verdict) -> Answer {
    let mut answer = Map::from_iter([("verstat".to_owned(), verdict.verstat.as_str().into())]);
    if let Some(code) = verdict.reason.code() {
        let token = verdict.tokens.iter().find(|token| token.reason() == verdict.reason);
        answer.insert("reasoncode".into(), code.into());
        answer.insert("reasontext".into(), verdict.reason.phrase().into());
        answer.insert("reasondesc".into(), description(verdict.reason, token).into());
    }
    answer
}

fn ms(verdict: &Verdict, call: &Call, verifier: &Verifier) -> Answer {
    let claims = |token| verdict.proven_claims(token, verifier, &call.plan);
    let results: Value =
        verdict.results().map(|(token, reason)| result(token, reason, claims(token))).collect();
    let mut answer = Map::from_iter([
        ("verstatValue".to_owned(), verdict.verstat.as_str().into()),
        ("verifyResults".to_owned(), results),
    ]);
    let diversion = |token: &Token| {
        let div = token.passport.as_ref()?.div.as_ref()?;
        let verstat = if token.valid().is_some() { Verstat::Passed } else { Verstat::Failed };
        Some(json!({"div": div.to_claim(), "verstatValue": verstat}))
    };
    let diversions: Vec<_> = verdict.tokens.iter().filter_map(diversion).collect();
    if !diversions.is_empty() {
        answer.insert("divResult".into(), diversions.into());
    }
    let rph = || verdict.tokens.iter().filter(|token| token.kind == Some(Kind::Rph));
    if rph().next().is_some() {
        let proven = rph().any(|token| token.valid().is_some())
            && priority::strip_unproven(&mut call.request.clone(), &verdict.tokens).is_empty();
        let verstat = if proven { "RPH-Validation-Passed" } else { "RPH-Validation-Failed" };
        answer.insert("verstatPriority".into(), verstat.into());
    }
    answer
}

fn result(token: &Token, reason: Reason, claims: Option<Map<String, Value>>) -> Value {
    let mut result = json!({"ppt": token.kind.map_or("unknown", Kind::as_str)});
    if reason.is_failure() {
        result["status"] = "fail".into();
        result["reasonCode"] = reason.code().into();
        result["reasonText"] = reason.phrase().into();
        result["reasonDescription"] = description(reason, Some(token)).into();
        result["passport"] = token.text.as_str().into();
    } else {
        result["status"] = if reason == Reason::Valid { "pass" } else { "none" }.into();
    }
    if let Some(claims) = claims {
        result["validClaims"] = claims.into();
    }
    json!({"verifyResult": result})
}

fn description(reason: Reason, token: Option<&Token>) -> String {
    match token.and_then(Token::fault) {
        Some(fault) => format!("{}: {}", reason.sentence(), fault.detail),
        None => reason.sentence().to_owned(),
    }
}
