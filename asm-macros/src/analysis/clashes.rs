//! Which updates can meet at one location, and so need a clash check.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::overlaps::Changes;
use super::rows::Rows;
use crate::model::{
    Binder, Change, Kind, Location, Program, Rule, Shape, Step, SymbolId, Term, UpdateId,
};

/// Up to this many updates of one table in a step are kept in locals and compared in pairs.
///
/// With a buffer `sieve` takes 106 instructions in place of 15, and `simulator` 64 in place of 24.
const MAX_LOCAL_WRITES: usize = 6;

#[derive(Default)]
pub struct Updates {
    /// For each symbol that is updated.
    pub storage: BTreeMap<SymbolId, Storage>,
    pub checks: HashMap<UpdateId, Check>,
}

pub enum Storage {
    /// One local for a symbol without arguments.
    Scalar,
    /// This many locals. Updates in branches that exclude each other share one.
    Locals(usize),
    /// A buffer that the machine reuses.
    Buffer,
    /// The same, and a second table for the loops that write its rows.
    Rows,
    /// A buffer, and a second table for a step whose loops change many cells.
    CellDrafts,
    /// The same for a sparse table.
    EntryDrafts,
}

pub enum Check {
    Never,
    /// Against whatever the scalar or the buffer holds.
    Stored,
    /// It has the `own` local, and is checked against the `earlier` ones.
    Local {
        own: usize,
        earlier: BTreeSet<usize>,
    },
}

pub struct Meetings<'a> {
    /// Those outside every `seq`.
    pub changes: Vec<Meeting<'a>>,
    pub has_sequence: bool,
    /// Whether something else can change the symbol in a step in which a `seq` does.
    pub is_shared: bool,
}

/// A change, and those that can be made to its location in the same step, itself perhaps among them.
pub struct Meeting<'a> {
    pub change: &'a Change,
    pub met: Vec<&'a Change>,
    /// Those of them that are left if different indices are sure to lead to different elements.
    pub met_in_element: Vec<&'a Change>,
    pub is_in_loop: bool,
}

struct Site<'a> {
    id: UpdateId,
    change: Option<&'a Change>,
    /// Then it stands for all that the `seq` does to the symbol.
    is_sequence: bool,
    /// The way to it from `main`.
    path: Vec<Turn<'a>>,
    /// Each argument that is an integer literal.
    ///
    /// They tell some locations apart. Without them a step that updates four entries of a sparse table
    /// takes 366 instructions in place of 297.
    literals: Vec<Option<String>>,
    fingerprint: String,
    /// Whether the instances of the loops around it all have different keys.
    ///
    /// None is then looked up. Without that a loop that transposes a table takes 202 instructions for
    /// a cell in place of 45.
    is_injective: bool,
}

#[derive(Clone, Copy)]
enum Turn<'a> {
    Branch(&'a Rule, usize),
    Loop(&'a Binder),
}

/// `rule` is `main`, or the parallel rules of one statement.
pub fn meetings<'a>(rule: &'a Rule) -> Vec<(SymbolId, Meetings<'a>)> {
    fn meeting<'a>(site: &Site<'a>, sites: &[Site<'a>]) -> Option<Meeting<'a>> {
        let meets = |other: &&Site| {
            if other.id == site.id { !site.is_injective } else { site.can_meet(other) }
        };
        let met = sites.iter().filter(meets).filter_map(|other| other.change).collect();
        let element = site.of_element()?;
        let meets_in_element = |other: &&Site| match other.of_element() {
            _ if other.id == site.id => !element.is_injective,
            Some(other) if site.has_steps_of(&other) => element.can_meet(&other),
            _ => true,
        };
        let others = sites.iter().filter(meets).filter(meets_in_element);
        Some(Meeting {
            change: site.change?,
            met,
            met_in_element: others.filter_map(|other| other.change).collect(),
            is_in_loop: site.outer_loop().is_some(),
        })
    }
    let mut by_symbol = BTreeMap::new();
    collect(rule, &mut Vec::new(), &mut by_symbol);
    let of_symbol = |(symbol, sites): (_, Vec<Site<'a>>)| {
        let is_met = |site: &Site| {
            // The changes of other instances may be made in place, which would move its locations.
            let has_changes = sites.iter().any(|other| other.change.is_some());
            !site.is_injective
                || site.outer_loop().is_some() && has_changes
                || sites.iter().any(|other| other.id != site.id && site.can_meet(other))
        };
        let meetings = Meetings {
            changes: sites.iter().filter_map(|site| meeting(site, &sites)).collect(),
            has_sequence: sites.iter().any(|site| site.is_sequence),
            is_shared: sites.iter().any(|site| site.is_sequence && is_met(site)),
        };
        (meetings.has_sequence || !meetings.changes.is_empty()).then_some((symbol, meetings))
    };
    by_symbol.into_iter().filter_map(of_symbol).collect()
}

pub fn updates(program: &Program, rows: &Rows, changes: &Changes) -> Updates {
    let mut by_symbol = BTreeMap::new();
    collect(&program.main, &mut Vec::new(), &mut by_symbol);
    let mut updates = Updates::default();
    for (symbol, sites) in by_symbol {
        let locals = locals(&sites).filter(|_| {
            program.symbols[symbol].is_table()
                && sites.iter().all(|site| site.change.is_none() && !site.is_sequence)
        });
        let storage = match &locals {
            _ if !program.symbols[symbol].is_table() => Storage::Scalar,
            Some(locals) => Storage::Locals(locals.iter().max().map_or(0, |last| last + 1)),
            None if rows.values().flatten().any(|row| row.symbol == symbol) => Storage::Rows,
            None if !changes.copied.contains(&symbol) => Storage::Buffer,
            None if program.symbols[symbol].is_sparse() => Storage::EntryDrafts,
            None => Storage::CellDrafts,
        };
        for (index, site) in sites.iter().enumerate() {
            // A later rule of the same loop runs first in an earlier instance.
            let same_loop = |other: &&Site| {
                site.outer_loop().is_some() && other.outer_loop() == site.outer_loop()
            };
            let mut before =
                sites[..index].iter().chain(sites[index + 1..].iter().take_while(same_loop));
            let check = match &locals {
                Some(locals) => {
                    let met = before.zip(locals).filter(|(other, _)| site.can_meet(other));
                    Check::Local {
                        own: locals[index],
                        earlier: met.map(|(_, local)| *local).collect(),
                    }
                }
                _ if site.is_injective && !before.any(|other| site.can_meet(other)) => Check::Never,
                _ => Check::Stored,
            };
            updates.checks.insert(site.id, check);
        }
        updates.storage.insert(symbol, storage);
    }
    updates
}

/// The local of each update, if a few will do.
fn locals(sites: &[Site]) -> Option<Vec<usize>> {
    let mut locals = Vec::new();
    for site in sites {
        let others = sites.iter().zip(&locals).filter(|(other, _)| !site.excludes(other));
        let taken: BTreeSet<_> = others.map(|(_, local)| *local).collect();
        let free = (0..MAX_LOCAL_WRITES).find(|local| !taken.contains(local));
        locals.push(free.filter(|_| site.outer_loop().is_none())?);
    }
    Some(locals)
}

fn collect<'a>(
    rule: &'a Rule,
    path: &mut Vec<Turn<'a>>,
    sites: &mut BTreeMap<SymbolId, Vec<Site<'a>>>,
) {
    let mut add = |id, location: &Location, change| {
        sites.entry(location.symbol).or_default().push(Site {
            change,
            is_sequence: matches!(rule, Rule::Seq(_)),
            ..Site::new(id, location, path.clone())
        });
    };
    match rule {
        Rule::Update { id, location, .. } => add(*id, location, None),
        Rule::Change(change) => add(change.id, &change.location, Some(&**change)),
        Rule::Seq(sequence) => {
            let anywhere = |&symbol| {
                let key = sequence.keys.get(&symbol).cloned().unwrap_or_default();
                Location { symbol, span: sequence.span, key, sequence: None }
            };
            return sequence
                .symbols
                .iter()
                .for_each(|symbol| add(sequence.id, &anywhere(symbol), None));
        }
        _ => {}
    }
    for (index, subrule) in rule.subrules().into_iter().enumerate() {
        let outer = path.len();
        match rule {
            Rule::Forall { over, .. } => path.push(Turn::Loop(over)),
            Rule::If { .. } | Rule::Match { .. } | Rule::Choose(_) => {
                path.push(Turn::Branch(rule, index))
            }
            _ => {}
        }
        collect(subrule, path, sites);
        path.truncate(outer);
    }
}

impl<'a> Site<'a> {
    fn new(id: UpdateId, location: &Location, path: Vec<Turn<'a>>) -> Self {
        let literal = |term: &Term| match &term.untyped().kind {
            Kind::Rust { tokens, shape: Shape::Atom, .. } => {
                Some(syn::parse2::<syn::LitInt>(tokens.clone()).ok()?.base10_digits().to_owned())
            }
            _ => None,
        };
        let is_variable_of = |term: &Term, binder: &Binder| {
            matches!(term.untyped().kind, Kind::Bound { .. })
                && term.facts.scopes.last() == Some(&binder.scope)
        };
        let is_injective = path.iter().all(|turn| match turn {
            Turn::Loop(binder) => {
                binder.is_distinct && location.key.iter().any(|term| is_variable_of(term, binder))
            }
            Turn::Branch(..) => true,
        });
        let literals = location.key.iter().map(literal).collect();
        Self {
            id,
            change: None,
            is_sequence: false,
            path,
            literals,
            fingerprint: location.fingerprint(),
            is_injective,
        }
    }

    /// The site of a change, with the indices on its way as further keys.
    fn of_element(&self) -> Option<Self> {
        let change = self.change?;
        let mut location = change.location.clone();
        location.key.extend(change.path.iter().filter_map(|step| match step {
            Step::Index(index, _) => Some(index.clone()),
            _ => None,
        }));
        Some(Self { change: self.change, ..Self::new(self.id, &location, self.path.clone()) })
    }

    fn has_steps_of(&self, other: &Self) -> bool {
        self.change.map(Change::steps) == other.change.map(Change::steps)
    }

    fn outer_loop(&self) -> Option<usize> {
        self.path.iter().find_map(|turn| match turn {
            Turn::Loop(binder) => Some(binder.scope),
            Turn::Branch(..) => None,
        })
    }

    /// For sites outside loops.
    fn excludes(&self, other: &Self) -> bool {
        self.path.iter().zip(&other.path).any(|turns| {
            matches!(turns, (Turn::Branch(a, i), Turn::Branch(b, j)) if std::ptr::eq(*a, *b) && i != j)
        })
    }

    fn can_meet(&self, other: &Self) -> bool {
        if self
            .literals
            .iter()
            .zip(&other.literals)
            .any(|pair| matches!(pair, (Some(a), Some(b)) if a != b))
        {
            return false;
        }
        let mut in_loop = false;
        for turns in self.path.iter().zip(&other.path) {
            match turns {
                (Turn::Loop(a), Turn::Loop(b)) if a.scope == b.scope => in_loop = true,
                (Turn::Branch(a, i), Turn::Branch(b, j)) if std::ptr::eq(*a, *b) => {
                    if i != j {
                        // Different instances may take different branches.
                        return in_loop
                            && !(self.is_injective && self.fingerprint == other.fingerprint);
                    }
                }
                _ => break,
            }
        }
        true
    }
}
