//! What the standard macros do with their arguments.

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
