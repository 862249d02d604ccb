//! Rewrites each process so that every pause is a statement of its own.
//!
//! What a statement awaits goes before it, into a variable, and so does what must be computed before
//! that. Everything else stays where it stands.

mod branches;
mod escapes;
mod footprints;
mod hoisting;
mod joins;
mod order;
mod tails;
mod terms;

use std::collections::BTreeMap;

use crate::errors::Errors;
use crate::syntax::{DeclarationKind, Machine};
use crate::tokens::name_of;
use footprints::{Names, Set, words};

pub fn desugar(machine: &mut Machine, errors: &mut Errors) {
    let mut names = Names::default();
    for declaration in &machine.declarations {
        let name = name_of(&declaration.name);
        match &declaration.kind {
            DeclarationKind::Dynamic { .. } => _ = names.symbols.insert(name),
            DeclarationKind::Rule(_) => _ = names.rules.insert(name),
            DeclarationKind::Derived { body, .. } => _ = names.derived.insert(name, words(body)),
            kind if kind.is_query() => _ = names.sources.insert(name),
            DeclarationKind::Process(process) if !process.is_event => {
                _ = names.sources.insert(name)
            }
            _ => {}
        }
    }
    let has_processes =
        machine.declarations.iter().any(|it| matches!(it.kind, DeclarationKind::Process(_)));
    if has_processes {
        names.derived = symbols_read(&names.derived, &names.symbols);
    }
    for declaration in &mut machine.declarations {
        if let DeclarationKind::Process(process) = &mut declaration.kind {
            joins::mark_joins(process, &declaration.parameters, &names.sources, errors);
            hoisting::rewrite(process, &declaration.parameters, &names, errors);
        }
    }
}

/// From the words in each `derived` symbol to the dynamic symbols that it reads, through others too.
fn symbols_read(words: &BTreeMap<String, Set>, symbols: &Set) -> BTreeMap<String, Set> {
    let read_by = |derived: &String| {
        let mut reached = Set::new();
        let mut open = vec![derived];
        while let Some(name) = open.pop() {
            let inner = words.get(name).into_iter().flatten();
            open.extend(inner.filter(|word| reached.insert((*word).clone())));
        }
        reached.intersection(symbols).cloned().collect()
    };
    words.keys().map(|derived| (derived.clone(), read_by(derived))).collect()
}
