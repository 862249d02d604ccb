//! Rewrites each process so that every pause is a statement of its own.

mod escapes;
mod footprints;
mod hoisting;
mod order;
mod tails;

pub use footprints::{lends, takes_or_puts};
pub use tails::panics;

use crate::errors::Errors;
use crate::syntax::{DeclarationKind, Machine};
use crate::tokens::name_of;
use footprints::Names;

pub fn desugar(machine: &mut Machine, errors: &mut Errors) {
    let mut names = Names::default();
    for declaration in &machine.declarations {
        let name = name_of(&declaration.name);
        match declaration.kind {
            DeclarationKind::Dynamic { .. } => _ = names.symbols.insert(name),
            DeclarationKind::Rule(_) => _ = names.rules.insert(name),
            _ => {}
        }
    }
    for declaration in &mut machine.declarations {
        if let DeclarationKind::Process(process) = &mut declaration.kind {
            hoisting::rewrite(process, &declaration.parameters, &names, errors);
        }
    }
}
