//! Modules: each `use` gives way to the declarations that it stands for, before anything is parsed.
//!
//! A macro sees only its own input. So a module becomes a `macro_rules!` that holds its text, and a
//! machine that uses one expands to a call of that, which calls `asm!` again with the text added.

mod definition;
mod export;
mod instances;
mod library;
mod outline;
mod renaming;
#[cfg(test)]
mod tests;

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};

pub use library::Library;

use crate::errors::Errors;
use crate::syntax;
use crate::tokens::regroup;
use outline::Entry;

/// The machine with its modules written out. The error is what the macro expands to instead.
pub fn write_out(
    input: TokenStream,
    library: &Library,
    errors: &mut Errors,
) -> Result<TokenStream, TokenStream> {
    if definition::is_module(&input) {
        return Err(export::define(input, errors));
    }
    let Some((header, body)) = split_body(&input) else { return Ok(input) };
    if !body.stream().into_iter().any(|token| outline::is_use(&token)) {
        return Ok(input);
    }
    // The machine comes here once for each module, and only its last visit reports.
    let mut found = Errors::default();
    let entries = outline::entries(body.stream(), &mut found);
    let uses = entries.iter().filter_map(Entry::as_use);
    let modules = library.modules(uses).map_err(|missing| library.fetch(&missing, &input))?;
    let declarations = instances::write_out(&entries, &modules, &mut found);
    errors.conclude_with(found);
    let machine =
        modules.allowances().into_iter().chain(header).chain([regroup(&body, declarations)]);
    Ok(syntax::within_limits(machine.collect(), errors))
}

fn split_body(machine: &TokenStream) -> Option<(Vec<TokenTree>, Group)> {
    let mut header = outline::trees(machine.clone());
    match header.pop()? {
        TokenTree::Group(body) if body.delimiter() == Delimiter::Brace => Some((header, body)),
        _ => None,
    }
}
