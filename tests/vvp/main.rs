//! The Verifiable Voice Protocol, from single passports to calls through two edges.

#[path = "../support/mod.rs"]
mod support;

mod answers;
mod beside;
mod calls;
mod commands;
mod corpus;
mod court;
mod delegators;
mod edges;
mod explain;
mod hindsight;
mod histories;
mod keripy;
mod limits;
mod passports;
mod revocation;
mod steps;
mod tampering;
mod ties;
mod vcons;
