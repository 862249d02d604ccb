//! What the standard macros do with their arguments.

use proc_macro2::Ident;
use syn::parse::ParseStream;
use syn::{Macro, parenthesized, token};

/// `__respelled!((old new) (other) name!(..))` is the call of a user's macro in a module. In its
/// strings and labels `old` stands for `new`, and `other` for nothing that the machine declares.
pub const RESPELLED: &str = "__respelled";

/// A name, and what it stands for.
pub type Respelling = (Ident, Option<Ident>);

/// The parts of a [`RESPELLED`] call.
pub fn respelled(call: &Macro) -> Option<(Vec<Respelling>, Macro)> {
    let parts = |input: ParseStream| {
        let mut respellings = Vec::new();
        while input.peek(token::Paren) {
            let respelling;
            parenthesized!(respelling in input);
            respellings.push((respelling.parse()?, respelling.parse()?));
        }
        Ok((respellings, input.parse()?))
    };
    call.path.is_ident(RESPELLED).then(|| call.parse_body_with(parts).ok())?
}

pub enum MacroKind {
    /// Its arguments look like expressions and are never evaluated.
    Verbatim,
    /// It looks at its arguments, of which this one is a format string.
    Format(usize),
    List,
    Matches,
    Debug,
    Unknown,
}

pub fn kind_of(path: &syn::Path) -> MacroKind {
    let names: Vec<_> = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
    let name = match &names[..] {
        [name] => name,
        [library, name] if ["std", "core", "alloc"].contains(&library.as_str()) => name,
        _ => return MacroKind::Unknown,
    };
    match name.as_str() {
        "cfg" | "concat" | "env" | "include_bytes" | "include_str" | "option_env" | "stringify" => {
            MacroKind::Verbatim
        }
        "eprint" | "eprintln" | "format" | "format_args" | "panic" | "print" | "println"
        | "todo" | "unimplemented" | "unreachable" => MacroKind::Format(0),
        "assert" | "debug_assert" | "write" | "writeln" => MacroKind::Format(1),
        "assert_eq" | "assert_ne" | "debug_assert_eq" | "debug_assert_ne" => MacroKind::Format(2),
        "vec" => MacroKind::List,
        "matches" => MacroKind::Matches,
        "dbg" => MacroKind::Debug,
        _ => MacroKind::Unknown,
    }
}
