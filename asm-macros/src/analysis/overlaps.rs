//! How the changes to parts of values are made, and which of them can overlap.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use syn::Type;

use super::clashes::{Meeting, Meetings, meetings};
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
    /// The tables that a step copies whole if its loops change them often enough.
    pub copied: BTreeSet<SymbolId>,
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
    /// What it meets if its steps are plain, where that spares it a claim.
    pub if_plain: Option<Company>,
    /// If it begins with `entry` or the like and meets only such calls on its map, the first of all those.
    pub first_by_key: Option<UpdateId>,
}

/// What a change can meet if no code of the user's lies on its way.
///
/// With a claim for each sum, `histogram` on a list takes 622 instructions in place of 15.
#[derive(Clone, Copy, PartialEq)]
pub enum Company {
    Nothing,
    /// Only sums that take the same steps. They are known by the `first` of them.
    Sums {
        first: UpdateId,
        are_several: bool,
    },
}

impl Neighbours {
    const ANY: Self = Self {
        overlap: Overlap::Unknown,
        forks: BTreeSet::new(),
        are_spelled_alike: false,
        if_plain: None,
        first_by_key: None,
    };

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
    for (symbol, Meetings { changes: sites, has_sequence, is_shared }) in meetings(&program.main) {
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
            true if sites.iter().all(|site| clones_location(site.change)) => Strategy::OnDraft,
            true => Strategy::Listed,
            false => Strategy::Deferred,
        };
        for site in &sites {
            let others = unforked(site.change, &site.met);
            let is_set = |change: &Change| matches!(change.effect, Effect::Set(_));
            is_plain &= is_primitive(ty)
                && site.change.path.is_empty()
                && matches!(site.change.effect, Effect::Set(_) | Effect::Sum(..));
            is_plain &= others.iter().all(|other| is_set(other) && is_set(site.change));
        }
        found.neighbours.extend(neighbours(&sites, ty, strategy));
        // A sum that nothing meets is an ordinary update.
        // As a change, a step with one `a(k) += 1` takes 87 instructions in place of 13.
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
    found.add_statements(program, &program.main);
    found.copied = found.copied_tables(program);
    found
}

impl Changes {
    /// Adds the neighbours of the changes in each parallel statement of a `seq`.
    fn add_statements(&mut self, program: &Program, rule: &Rule) {
        if let Rule::Par(_, rule) = rule {
            for (symbol, met) in meetings(rule).into_iter().filter(|(_, met)| !met.has_sequence) {
                let ty = &program.symbols[symbol].ty;
                let is_in_loop = met.changes.iter().any(|site| site.is_in_loop);
                // The sums of other types must claim their parts, as they do outside a `seq`.
                let strategy = if is_flat(ty) { Strategy::OnDraft } else { Strategy::Listed };
                let found = neighbours(&met.changes, ty, strategy);
                // A method that fails on the draft is a fault, so only sums and updates go unclaimed.
                let is_simple = |site: &Meeting| site.change.is_sum_or_set();
                if is_in_loop && met.changes.iter().all(is_simple) {
                    self.neighbours.extend(found);
                }
            }
        }
        rule.subrules().into_iter().for_each(|rule| self.add_statements(program, rule));
    }

    fn copied_tables(&self, program: &Program) -> BTreeSet<SymbolId> {
        let mut in_loops = BTreeSet::new();
        let mut claimed = self.shared.clone();
        let mut rules = vec![(&program.main, false)];
        while let Some((rule, is_in_loop)) = rules.pop() {
            let is_in_loop = is_in_loop || matches!(rule, Rule::Forall { .. });
            rules.extend(rule.subrules().into_iter().map(|rule| (rule, is_in_loop)));
            let Rule::Change(change) = rule else { continue };
            let symbol = change.location.symbol;
            in_loops.extend(is_in_loop.then_some(symbol));
            claimed.extend(self.neighbours(change).needs_claims().then_some(symbol));
        }
        // A copy of a sparse table has no number for a location, by which a claim could know it.
        in_loops.retain(|id| {
            let symbol = &program.symbols[*id];
            symbol.has_domain()
                || symbol.is_sparse() && is_primitive(&symbol.ty) && !claimed.contains(id)
        });
        in_loops
    }
}

/// Those of `met` that do not go into another field than `change` does.
fn unforked<'a>(change: &Change, met: &[&'a Change]) -> Vec<&'a Change> {
    met.iter().copied().filter(|other| fork(change, other).is_none()).collect()
}

/// The neighbours of each change of one symbol.
fn neighbours(sites: &[Meeting], ty: &Type, strategy: Strategy) -> Vec<(UpdateId, Neighbours)> {
    let forks = |site: &Meeting| -> Vec<_> {
        let forks = site.met.iter().filter_map(|other| fork(site.change, other));
        forks.filter(|_| !is_plain_type(ty)).collect()
    };
    let of_site = |site: &Meeting| {
        let change = site.change;
        let has_shortcut = strategy != Strategy::Deferred
            && change.is_sum_or_set()
            && change.claimed_steps() == change.path.len()
            && !matches!(change.path.last(), Some(Step::Deref));
        let sums = Some(sums_with(change, sites)).filter(|_| has_shortcut).unwrap_or_default();
        let if_plain = match sums.first() {
            _ if has_shortcut && unforked(change, &site.met_in_element).is_empty() => {
                Some(Company::Nothing)
            }
            Some(first) => {
                Some(Company::Sums { first: first.change.id, are_several: sums.len() > 1 })
            }
            None => None,
        };
        let neighbours = Neighbours {
            overlap: overlap(change, &unforked(change, &site.met), strategy),
            // Either all the sums claim their parts, or none does.
            forks: sums.into_iter().chain([site]).flat_map(forks).collect(),
            are_spelled_alike: site.met.iter().all(|other| fields(other).eq(fields(change))),
            if_plain,
            first_by_key: first_by_key(change, sites).filter(|_| strategy == Strategy::Deferred),
        };
        (change.id, neighbours)
    };
    sites.iter().map(of_site).collect()
}

fn first_by_key(change: &Change, sites: &[Meeting]) -> Option<UpdateId> {
    let is_alike = |it: &Change| it.call_by_key().is_some() && it.steps() == change.steps();
    let is_one_place =
        change.location.key.is_empty() && change.path.iter().all(|it| matches!(it, Step::Field(_)));
    let alike = || sites.iter().filter(|site| is_alike(site.change));
    let met: Vec<_> = alike().flat_map(|site| unforked(site.change, &site.met)).collect();
    let is_shared = is_one_place && is_alike(change) && !met.is_empty();
    (is_shared && met.into_iter().all(is_alike)).then_some(alike().next()?.change.id)
}

/// The sums that take the steps of `change` and meet something, if they meet only one another.
fn sums_with<'s, 'a>(change: &Change, sites: &'s [Meeting<'a>]) -> Vec<&'s Meeting<'a>> {
    let steps = change.steps();
    let is_alike = |it: &Change| matches!(it.effect, Effect::Sum(..)) && it.steps() == steps;
    let mut sums = Vec::new();
    for site in sites.iter().filter(|site| is_alike(change) && is_alike(site.change)) {
        let others = unforked(site.change, &site.met_in_element);
        if !others.iter().copied().all(is_alike) {
            return Vec::new();
        }
        sums.extend((!others.is_empty()).then_some(site));
    }
    sums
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

/// Whether it calls a method on the whole location that cannot be deferred without a clone of that.
fn clones_location(change: &Change) -> bool {
    change.path.is_empty() && !change.is_sum_or_set() && change.standard_method().is_none()
}

/// The name of each claimed step that is a field. A `*` may be written or left to Rust.
pub fn fields(change: &Change) -> impl Iterator<Item = Option<String>> + '_ {
    let steps =
        change.path[..change.claimed_steps()].iter().filter(|step| !matches!(step, Step::Deref));
    steps.map(|step| match step {
        Step::Field(member) => Some(canonical_text(member)),
        _ => None,
    })
}

/// The depth in `a`'s path at which they go into different fields of one value.
pub fn fork(a: &Change, b: &Change) -> Option<usize> {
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
        || strategy == Strategy::OnDraft && all(&clones_location)
    {
        Overlap::Alike
    } else {
        Overlap::Unknown
    }
}
