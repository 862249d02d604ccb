//! The paper's section "Impatience": which queries can be left without a reply when a step ends.
//!
//! Its proposition names three origins: timing guards, Kleene connectives and `issue` rules. An
//! operand whose neighbour is query-free is not among them, since nothing else can decide for it.

use std::collections::{BTreeMap, HashSet};

use proc_macro2::{Span, TokenStream};

use crate::errors::Errors;
use crate::model::{Ask, ExternalId, Kind, OccurrenceId, Program, Rule, Scope, SymbolId, Term};

const SHORT_LOOP: i128 = 64;

pub struct Occurrence {
    /// Its place among the reachable occurrences.
    pub index: usize,
    pub external: ExternalId,
    pub span: Span,
    pub reply_location: Option<ReplyLocation>,
    pub raced: bool,
    pub issued: bool,
    /// Whether a process pauses for it.
    pub awaited: bool,
    /// Equal for occurrences that always ask the same query.
    pub query_fingerprint: String,
    /// The bounds of each loop on whose variable its query depends, if they are constant.
    pub query_loops: Vec<Option<(TokenStream, TokenStream)>>,
    /// The arguments that depend on a loop which may be long.
    pub varying: Vec<usize>,
    /// Whether its query or its reply location can vary within a step.
    pub repeats: bool,
}

pub struct ReplyLocation {
    pub symbol: SymbolId,
    pub span: Span,
    pub fingerprint: String,
}

pub fn occurrences(program: &Program) -> BTreeMap<OccurrenceId, Occurrence> {
    let mut found = BTreeMap::new();
    let mut rules = vec![&program.main];
    let mut terms = Vec::new();
    while let Some(rule) = rules.pop() {
        rules.extend(rule.subrules());
        terms.extend(
            rule.terms().into_iter().map(|term| (term, false, matches!(rule, Rule::Issue(_)))),
        );
    }
    let mut visited = HashSet::new();
    while let Some((term, raced, issued)) = terms.pop() {
        let races = match &term.kind {
            Kind::Shared(node) if visited.insert((*node, raced)) => {
                terms.push((&program.nodes[*node], raced, false));
                continue;
            }
            Kind::Ask(ask) => {
                let occurrence =
                    found.entry(ask.occurrence).or_insert_with(|| describe(program, term, ask));
                occurrence.raced |= raced;
                occurrence.issued |= issued;
                false
            }
            Kind::Kleene { operands, .. } | Kind::Timing(_, operands) => {
                operands.iter().all(Term::asks)
            }
            kind => matches!(kind, Kind::Quorum(_)),
        };
        let asking = term.operands().into_iter().filter(|(operand, _)| operand.asks());
        terms.extend(asking.map(|(operand, _)| (operand, raced || races, false)));
    }
    let mut rules: Vec<_> = program.processes.roots().map(|(_, root)| &root.body).collect();
    while let Some(rule) = rules.pop() {
        rules.extend(rule.subrules());
        for term in rule.terms() {
            if let Kind::Ask(ask) = &term.kind {
                let issued = matches!(rule, Rule::Issue(_));
                let awaited = matches!(rule, Rule::Pause(_) | Rule::Part(_));
                // Each has a query of its own, which is compared with none.
                found.insert(
                    ask.occurrence,
                    Occurrence {
                        issued,
                        awaited,
                        varying: Vec::new(),
                        ..describe(program, term, ask)
                    },
                );
            }
        }
    }
    found.values_mut().enumerate().for_each(|(index, occurrence)| occurrence.index = index);
    found
}

fn describe(program: &Program, term: &Term, ask: &Ask) -> Occurrence {
    let external = &program.externals[ask.external];
    let arguments = external.placeholders().map(|index| ask.arguments[index].fingerprint());
    // Equal text may then ask another query.
    let is_local = term.facts.local.is_some() || ask.is_in_sequence;
    let own = format!(
        "{:?} {:?}",
        ask.place.as_ref().map(|place| place.number),
        is_local.then_some(ask.occurrence)
    );
    let bounds = |scope: &usize| match &program.scopes[*scope] {
        Scope::Loop { bounds } => Some(bounds.clone()),
        Scope::Once => None,
    };
    let scopes: std::collections::BTreeSet<_> = ask
        .arguments
        .iter()
        .flat_map(|term| &term.facts.scopes)
        .chain(ask.place.iter().flat_map(|place| &place.loops))
        .chain(term.facts.scopes.iter().filter(|_| is_local))
        .collect();
    let is_short = |(start, end): (TokenStream, TokenStream)| {
        let number = |tokens| syn::parse2::<syn::LitInt>(tokens).ok()?.base10_parse::<i128>().ok();
        number(start).zip(number(end)).is_some_and(|(start, end)| end - start <= SHORT_LOOP)
    };
    let varies = |index: &usize| {
        let mut loops = ask.arguments[*index].facts.scopes.iter().filter_map(bounds);
        loops.any(|bounds| !bounds.is_some_and(is_short))
    };
    Occurrence {
        varying: (0..ask.arguments.len()).filter(varies).collect(),
        index: 0,
        external: ask.external,
        span: term.span,
        reply_location: ask.location.as_ref().map(|location| ReplyLocation {
            symbol: location.symbol,
            span: location.span,
            fingerprint: location.fingerprint(),
        }),
        raced: false,
        issued: false,
        awaited: false,
        query_fingerprint: arguments
            .fold(format!("{} {own}", external.class), |text, argument| text + &argument),
        query_loops: scopes.into_iter().filter_map(bounds).collect(),
        repeats: ask.is_in_sequence
            || term.facts.scopes.iter().any(|scope| bounds(scope).is_some()),
    }
}

pub fn forbid_lost_replies(
    program: &Program,
    occurrences: &BTreeMap<OccurrenceId, Occurrence>,
    errors: &mut Errors,
) {
    for occurrence in occurrences.values() {
        let external = &program.externals[occurrence.external];
        let can_be_late = occurrence.raced || occurrence.issued;
        if can_be_late && external.is_precious() && occurrence.reply_location.is_none() {
            let message = format!(
                "the step can end before `{}` is answered, and the reply would be lost; add a reply \
                 location, `[=: ..]`",
                external.name,
            );
            errors.at(occurrence.span, message);
        }
    }
}
