//! Chains of div tokens (RFC 8946 4).

use super::token::listed;
use super::{Fault, Identifier, Kind, Passport, Reason, Signalling, Stage, Token};
use crate::cert::Coverage;
use crate::number::Plan;

pub const MAX_DIVERSIONS: usize = 16;

/// Judges the `dest` of each token in a request that has div tokens, and marks the div tokens
/// that are in no valid chain. `fresh` is the test that the last token of a chain must pass.
pub fn link(
    tokens: &mut [Token],
    signalling: &Signalling<'_>,
    fresh: impl Fn(&Passport) -> Result<(), Fault>,
) {
    for index in 0..tokens.len() {
        if let Some(fault) = look_alike(&tokens[index], tokens, signalling.plan) {
            tokens[index].record(Stage::Authority, Err(fault));
        }
    }
    let links: Vec<(usize, Passport)> = (tokens.iter().enumerate())
        .filter(|(_, token)| token.kind == Some(Kind::Div))
        .filter_map(|(index, token)| Some((index, token.valid()?.clone())))
        .collect();
    let mut linked = vec![false; tokens.len()];
    for token in tokens.iter_mut().filter(|token| token.kind != Some(Kind::Div)) {
        let Some(first) = token.passport.as_ref().filter(|first| !first.is_third_party()) else {
            continue;
        };
        let chain = reached(first, &links, signalling.plan);
        // Past the last proxy the Request-URI may be a phone's own address (4.2, step 1).
        let arrives = |dest: &[Identifier]| {
            signalling.is_target(dest)
                || !signalling.has_public_target() && signalling.is_callee(dest)
        };
        let ends = chain.iter().filter(|(_, link)| arrives(&link.dest));
        let (dest, freshness) = match ends.max_by_key(|(_, link)| (fresh(link).is_ok(), link.iat)) {
            Some((index, last)) => {
                token.diverted_by = Some(*index);
                (Ok(()), fresh(last))
            }
            None if arrives(&first.dest) && signalling.is_callee(&first.dest) => {
                (Ok(()), fresh(first))
            }
            None => {
                let end = chain.last().map_or(&first.dest, |(_, link)| &link.dest);
                let detail = format!(
                    "{} valid div tokens lead from {} to {}, and the Request-URI has {}",
                    chain.len(),
                    listed(&first.dest),
                    listed(end),
                    listed(&signalling.target)
                );
                (Err(Fault::new(Reason::BrokenDiversion, detail)), Ok(()))
            }
        };
        token.record(Stage::Dest, dest);
        token.record(Stage::Freshness, freshness);
        if token.fault().is_none() {
            chain.iter().for_each(|(index, _)| linked[*index] = true);
        }
    }
    // A div token that diverts nothing must not let a third party's be older (RFC 9795 10.2).
    if !tokens.iter().any(|token| token.diverted_by.is_some() && token.valid().is_some()) {
        for token in tokens.iter_mut() {
            let third_party = token.passport.as_ref().filter(|one| one.is_third_party());
            if let Some(freshness) = third_party.map(&fresh) {
                token.record(Stage::Freshness, freshness);
            }
        }
    }
    // A chain that may begin at a token which is not read here is ignored (4.2, step 5).
    let is_unread = tokens.iter().any(|token| token.reason() == Reason::UnsupportedType);
    let reason = if is_unread { Reason::UnsupportedType } else { Reason::BrokenDiversion };
    for (index, link) in &links {
        let unlinked = || {
            let detail = format!(
                "no valid chain of up to {MAX_DIVERSIONS} links leads through {} to the Request-URI",
                listed(&link.div)
            );
            Fault::new(reason, detail)
        };
        tokens[*index].record(Stage::Diversion, linked[*index].then_some(()).ok_or_else(unlinked));
    }
}

/// A `div` may be read as a national number, and its signer then needs authority over that one:
/// Denmark's 4520550102 is also how North America writes +14520550102.
fn look_alike(link: &Token, tokens: &[Token], plan: &Plan) -> Option<Fault> {
    let (div, signer) = (link.valid()?.div.as_ref()?, link.signer()?);
    let dests = tokens.iter().flat_map(|token| &token.passport).flat_map(|passport| &passport.dest);
    let mut diverted = dests.filter(|dest| div.names(dest, plan)).filter_map(Identifier::number);
    let number = diverted.find(|number| signer.coverage(number.as_str()) == Coverage::Outside)?;
    Some(Fault::new(Reason::NoAuthority, format!("its TNAuthList does not hold {number}")))
}

/// The links that follow on from `first`, nearest first.
fn reached<'a>(
    first: &Passport,
    links: &'a [(usize, Passport)],
    plan: &Plan,
) -> Vec<&'a (usize, Passport)> {
    let mut waiting: Vec<_> =
        links.iter().filter(|(_, link)| same(&link.orig, &first.orig, plan)).collect();
    let mut chain = Vec::new();
    let mut ends = first.dest.clone();
    for _ in 0..MAX_DIVERSIONS {
        let start = chain.len();
        chain.extend(waiting.extract_if(.., |(_, link)| diverts(link, &ends, plan)));
        ends = chain[start..].iter().flat_map(|(_, link)| link.dest.clone()).collect();
    }
    chain
}

/// The tokens that need a div token to reach the Request-URI, each with the numbers that the call
/// may have been diverted from: one for each different caller and last destination (4.1).
pub fn missing_diversions<'a>(
    passports: &'a [Passport],
    signalling: &Signalling<'_>,
) -> Vec<(&'a Passport, Vec<Identifier>)> {
    let plan = signalling.plan;
    let links = passports.iter().filter(|passport| passport.kind == Kind::Div);
    let links: Vec<_> = links.cloned().enumerate().collect();
    let mut missing: Vec<(&Passport, Vec<Identifier>)> = Vec::new();
    for first in passports.iter().filter(|first| first.kind != Kind::Div && !first.is_third_party())
    {
        let chain = reached(first, &links, plan);
        let arrived = signalling.is_target(&first.dest)
            || chain.iter().any(|(_, link)| signalling.is_target(&link.dest));
        let end = chain.last().map_or(&first.dest, |(_, link)| &link.dest);
        let known = missing.iter().any(|(other, from)| other.orig == first.orig && from == end);
        if !arrived && !known {
            missing.push((first, end.clone()));
        }
    }
    missing
}

fn diverts(link: &Passport, from: &[Identifier], plan: &Plan) -> bool {
    link.div.as_ref().is_some_and(|div| from.iter().any(|dest| same(dest, div, plan)))
}

fn same(a: &Identifier, b: &Identifier, plan: &Plan) -> bool {
    a.names(b, plan) || b.names(a, plan)
}
