//! How the changes to parts of values are made, and which of them can overlap.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::clashes::{Meetings, meetings};
use crate::model::{Change, Effect, Kind, Program, Rule, Step, SymbolId, Term, UpdateId};
use crate::tokens::canonical_text;
use crate::types::{is_flat, is_plain as is_plain_type, is_primitive};

#[derive(Default)]
pub struct Changes {
    /// Every update of these symbols is a change.
    pub symbols: BTreeMap<SymbolId, Strategy>,
    neighbours: HashMap<UpdateId, Neighbours>,
    /// The symbols that something else can change while a `seq` does.
    pub shared: BTreeSet<SymbolId>,
    /// Whether a parallel statement in a `seq` has changes, or a `seq` of its own.
    has_inner_changes: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Strategy {
    /// A draft costs nothing, or cannot be avoided.
    OnDraft,
    /// Each waits in a local.
    Deferred,
    /// They wait in a list, since a loop makes some.
    Listed,
}

/// What else may change the same part.
#[derive(Clone, Copy, PartialEq)]
pub enum Overlap {
    /// Nothing that matters to it.
    None,
    /// Only changes of its sort, which follow one another.
    Alike,
    /// That shows only at run time.
    Unknown,
}

/// What a change can meet at its location.
#[derive(Clone)]
pub struct Neighbours {
    /// It holds if no value in `forks` has a `Deref`.
    pub overlap: Overlap,
    /// The depths at which it takes another field than some other change.
    pub forks: BTreeSet<usize>,
    /// Whether all that it meets take the same fields and elements.
    pub are_spelled_alike: bool,
}

impl Neighbours {
    const ANY: Self =
        Self { overlap: Overlap::Unknown, forks: BTreeSet::new(), are_spelled_alike: false };

    pub fn needs_claims(&self) -> bool {
        self.overlap == Overlap::Unknown || !self.forks.is_empty()
    }
}

impl Changes {
    pub fn defers(&self) -> bool {
        self.symbols.values().any(|strategy| *strategy != Strategy::OnDraft)
    }

    pub fn needs_claims(&self) -> bool {
        self.has_inner_changes
            || !self.shared.is_empty()
            || self.neighbours.values().any(Neighbours::needs_claims)
    }

    pub fn neighbours(&self, change: &Change) -> Neighbours {
        self.neighbours.get(&change.id).cloned().unwrap_or(Neighbours::ANY)
    }
}

/// Also rewrites the rules, so that each symbol has only updates or only changes.
pub fn changes(program: &mut Program) -> Changes {
    let mut found = Changes::default();
    if !unify(&mut program.main, &mut found.has_inner_changes) {
        return found;
    }
    for (symbol, Meetings { changes: sites, has_sequence, is_shared }) in meetings(program) {
        if is_shared {
            found.shared.insert(symbol);
            found.symbols.insert(symbol, Strategy::OnDraft);
            continue;
        }
        let ty = &program.symbols[symbol].ty;
        let mut is_plain = !has_sequence;
        let has_slice =
            sites.iter().any(|site| site.change.claimed_steps() < site.change.path.len());
        let strategy = match sites.iter().any(|site| site.is_in_loop) {
            _ if is_flat(ty) || has_slice || sites.is_empty() => Strategy::OnDraft,
            true => Strategy::Listed,
            false => Strategy::Deferred,
        };
        for site in &sites {
            let others: Vec<_> = site
                .met
                .iter()
                .copied()
                .filter(|other| fork(site.change, other).is_none())
                .collect();
            let is_set = |change: &Change| matches!(change.effect, Effect::Set(_));
            is_plain &= is_primitive(ty)
                && site.change.path.is_empty()
                && matches!(site.change.effect, Effect::Set(_) | Effect::Sum(..));
            is_plain &= others.iter().all(|other| is_set(other) && is_set(site.change));
            let forks = site.met.iter().filter_map(|other| fork(site.change, other));
            let neighbours = Neighbours {
                overlap: overlap(site.change, &others, strategy),
                forks: forks.filter(|_| !is_plain_type(ty)).collect(),
                are_spelled_alike: site
                    .met
                    .iter()
                    .all(|other| fields(other).eq(fields(site.change))),
            };
            found.neighbours.insert(site.change.id, neighbours);
        }
        // A sum that nothing meets is an ordinary update.
        if is_plain {
            sites.iter().for_each(|site| _ = found.neighbours.remove(&site.change.id));
        } else {
            found.symbols.insert(symbol, strategy);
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

/// The rules that run in parallel with one another, without those inside a `seq`.
fn visit(rule: &mut Rule, change: &mut impl FnMut(&mut Rule)) {
    change(rule);
    if !matches!(rule, Rule::Seq(_)) {
        rule.subrules_mut().into_iter().for_each(|rule| visit(rule, change));
    }
}

/// Turns the updates of each symbol that has a change into changes, and says whether one has.
fn unify(parallel: &mut Rule, has_inner_changes: &mut bool) -> bool {
    fn inside(statement: &mut Rule, has_changes: &mut bool) {
        match statement {
            Rule::Par(_, rule) => *has_changes |= unify(rule, has_changes),
            _ => statement.subrules_mut().into_iter().for_each(|rule| inside(rule, has_changes)),
        }
    }
    let mut changed = BTreeSet::new();
    visit(parallel, &mut |rule| match rule {
        Rule::Change(change) => drop(changed.insert(change.location.symbol)),
        Rule::Seq(sequence) => {
            changed.extend(&sequence.symbols);
            inside(&mut sequence.body, has_inner_changes);
        }
        _ => {}
    });
    visit(parallel, &mut |rule| match std::mem::replace(rule, Rule::SKIP) {
        Rule::Update { id, location, value } if changed.contains(&location.symbol) => {
            *rule = Rule::Change(Box::new(Change {
                id,
                location,
                path: Vec::new(),
                effect: Effect::Set(value),
            }));
        }
        other => *rule = other,
    });
    !changed.is_empty()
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
    old.facts.is_place = true;
    old.facts.is_primitive = true;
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

/// The depth in `a`'s path at which they go into different fields of one value.
fn fork(a: &Change, b: &Change) -> Option<usize> {
    let (common, (ours, theirs)) =
        fields(a).zip(fields(b)).enumerate().find(|(_, (a, b))| a != b)?;
    let mut depths = a.path.iter().enumerate().filter(|(_, step)| !matches!(step, Step::Deref));
    depths.nth(common).map(|(depth, _)| depth).filter(|_| ours.is_some() && theirs.is_some())
}

fn overlap(change: &Change, others: &[&Change], strategy: Strategy) -> Overlap {
    let all = |test: &dyn Fn(&Change) -> bool| {
        test(change) && others.iter().all(|other| test(other) && fields(other).eq(fields(change)))
    };
    let depends_on_length =
        |name: &str| name.contains("insert") || name.contains("remove") || name.contains("swap");
    if others.is_empty() || all(&|it| it.standard_method().is_some_and(|name| name == "swap")) {
        Overlap::None
    } else if all(&|it| it.standard_method().is_some_and(|name| !depends_on_length(&name)))
        || strategy == Strategy::OnDraft && all(&|it| matches!(it.effect, Effect::Sum(..)))
    {
        Overlap::Alike
    } else {
        Overlap::Unknown
    }
}
