//! How the changes to parts of values are made, and which of them can overlap.

use std::collections::{BTreeMap, HashMap};

use super::clashes::meetings;
use crate::model::types::{is_flat, is_primitive};
use crate::model::{Change, Effect, Kind, Program, Rule, Step, SymbolId, Term, UpdateId};
use crate::tokens::canonical_text;

#[derive(Default)]
pub struct Changes {
    /// Every update of these symbols is a change.
    pub symbols: BTreeMap<SymbolId, Making>,
    pub companies: HashMap<UpdateId, Company>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Making {
    /// A draft costs nothing, or cannot be avoided.
    OnDraft,
    /// Each waits in a local.
    Deferred,
    /// They wait in a list, since a loop makes some.
    Listed,
}

/// What else may change the same part.
#[derive(Clone, Copy, PartialEq)]
pub enum Company {
    /// Nothing that matters to it.
    None,
    /// Only changes of its sort, which follow one another.
    Alike,
    /// That shows only at run time.
    Unknown,
}

impl Changes {
    pub fn defers(&self) -> bool {
        self.symbols.values().any(|making| *making != Making::OnDraft)
    }

    pub fn needs_claims(&self) -> bool {
        self.companies.values().any(|company| *company == Company::Unknown)
    }
}

/// Also rewrites the rules, so that each symbol has only updates or only changes.
pub fn changes(program: &mut Program) -> Changes {
    let mut changed = BTreeMap::new();
    visit(&mut program.main, &mut |rule| {
        if let Rule::Change(change) = rule {
            changed.insert(change.location.symbol, Making::OnDraft);
        }
    });
    if changed.is_empty() {
        return Changes::default();
    }
    visit(&mut program.main, &mut |rule| match std::mem::replace(rule, Rule::SKIP) {
        Rule::Update { id, location, value } if changed.contains_key(&location.symbol) => {
            *rule = Rule::Change(Box::new(Change {
                id,
                location,
                path: Vec::new(),
                effect: Effect::Set(value),
            }));
        }
        other => *rule = other,
    });

    let mut found = Changes::default();
    for (symbol, sites) in meetings(program) {
        let (ty, mut is_plain) = (&program.symbols[symbol].ty, true);
        let has_slice =
            sites.iter().any(|site| site.change.claimed_steps() < site.change.path.len());
        let making = match sites.iter().any(|site| site.is_in_loop) {
            _ if is_flat(ty) || has_slice => Making::OnDraft,
            true => Making::Listed,
            false => Making::Deferred,
        };
        for site in &sites {
            let others: Vec<_> =
                site.met.iter().copied().filter(|other| !diverge(site.change, other)).collect();
            let is_set = |change: &Change| matches!(change.effect, Effect::Set(_));
            is_plain &= is_primitive(ty)
                && site.change.path.is_empty()
                && !matches!(site.change.effect, Effect::Calls(_));
            is_plain &= others.iter().all(|other| is_set(other) && is_set(site.change));
            found.companies.insert(site.change.id, company(site.change, &others, making));
        }
        // A sum that nothing meets is an ordinary update.
        if is_plain {
            sites.iter().for_each(|site| _ = found.companies.remove(&site.change.id));
        } else {
            found.symbols.insert(symbol, making);
        }
    }
    visit(&mut program.main, &mut |rule| match std::mem::replace(rule, Rule::SKIP) {
        Rule::Change(change) if !found.symbols.contains_key(&change.location.symbol) => {
            *rule = as_update(*change)
        }
        other => *rule = other,
    });
    found
}

fn visit(rule: &mut Rule, change: &mut impl FnMut(&mut Rule)) {
    change(rule);
    rule.subrules_mut().into_iter().for_each(|rule| visit(rule, change));
}

fn as_update(change: Change) -> Rule {
    let (op, value) = match change.effect {
        Effect::Set(value) if change.path.is_empty() => {
            return Rule::Update { id: change.id, location: change.location, value };
        }
        Effect::Sum(syn::BinOp::AddAssign(op), value) if change.path.is_empty() => {
            (syn::BinOp::Add(syn::Token![+](op.spans[0])), value)
        }
        Effect::Sum(syn::BinOp::SubAssign(op), value) if change.path.is_empty() => {
            (syn::BinOp::Sub(syn::Token![-](op.spans[0])), value)
        }
        _ => unreachable!("a primitive's change is an update or a sum"),
    };
    let mut old = Term::new(Kind::Read(change.location.clone()), change.location.span);
    (old.facts.is_place, old.facts.is_primitive) = (true, true);
    let value =
        Term::new(Kind::Arithmetic(op, [old, value].into()), syn::spanned::Spanned::span(&op));
    Rule::Update { id: change.id, location: change.location, value }
}

fn fields(change: &Change) -> impl Iterator<Item = Option<String>> + '_ {
    let steps =
        change.path[..change.claimed_steps()].iter().filter(|step| !matches!(step, Step::Deref));
    steps.map(|step| match step {
        Step::Field(member) => Some(canonical_text(member)),
        _ => None,
    })
}

/// Whether they go into different fields.
fn diverge(a: &Change, b: &Change) -> bool {
    fields(a).zip(fields(b)).any(|pair| matches!(pair, (Some(a), Some(b)) if a != b))
}

fn company(change: &Change, others: &[&Change], making: Making) -> Company {
    let all = |test: &dyn Fn(&Change) -> bool| {
        test(change) && others.iter().all(|other| test(other) && fields(other).eq(fields(change)))
    };
    let depends_on_length =
        |name: &str| name.contains("insert") || name.contains("remove") || name.contains("swap");
    if others.is_empty() || all(&|it| it.standard_method() == Some("swap")) {
        Company::None
    } else if all(&|it| it.standard_method().is_some_and(|name| !depends_on_length(name)))
        || making == Making::OnDraft && all(&|it| matches!(it.effect, Effect::Sum(..)))
    {
        Company::Alike
    } else {
        Company::Unknown
    }
}
