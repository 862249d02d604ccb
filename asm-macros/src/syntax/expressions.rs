//! Small questions about Rust expressions that several stages ask.

use proc_macro2::Ident;
use syn::{BinOp, Expr, Item};

/// Looks through the invisible groups of `macro_rules!`.
pub fn ungroup(mut expr: &Expr) -> &Expr {
    while let Expr::Group(group) = expr {
        expr = &group.expr;
    }
    expr
}

/// Also looks through parentheses.
pub fn unwrap(mut expr: &Expr) -> &Expr {
    while let Expr::Paren(paren) = ungroup(expr) {
        expr = &paren.expr;
    }
    ungroup(expr)
}

pub fn plain_name(expr: &Expr) -> Option<&Ident> {
    match ungroup(expr) {
        Expr::Path(path) if path.qself.is_none() => path.path.get_ident(),
        _ => None,
    }
}

/// `f` or `f(a, b)`.
pub fn application(expr: &Expr) -> Option<(&Ident, Vec<&Expr>)> {
    match unwrap(expr) {
        Expr::Call(call) => Some((plain_name(&call.func)?, call.args.iter().collect())),
        other => Some((plain_name(other)?, Vec::new())),
    }
}

/// What a field, an element or the inside of an `Option` is part of.
pub fn root_of(part: &Expr) -> &Expr {
    match unwrap(part) {
        Expr::Field(syn::ExprField { base: whole, .. })
        | Expr::Index(syn::ExprIndex { expr: whole, .. })
        | Expr::Try(syn::ExprTry { expr: whole, .. })
        | Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr: whole, .. }) => {
            root_of(whole)
        }
        root => root,
    }
}

/// The same, through calls of methods too.
pub fn start_of(chain: &Expr) -> &Expr {
    match root_of(chain) {
        Expr::MethodCall(call) => start_of(&call.receiver),
        root => root,
    }
}

/// The operands of `a && b && c`.
pub fn links(mut condition: &Expr) -> Vec<&Expr> {
    let mut links = Vec::new();
    while let Expr::Binary(syn::ExprBinary { left, op: BinOp::And(_), right, .. }) =
        ungroup(condition)
    {
        links.push(&**right);
        condition = left;
    }
    links.into_iter().chain([condition]).rev().collect()
}

pub fn has_let(condition: &Expr) -> bool {
    links(condition).into_iter().any(|link| matches!(ungroup(link), Expr::Let(_)))
}

/// Whether it is one of the standard macros that always panic.
pub fn panics(call: &syn::Macro) -> bool {
    ["panic", "todo", "unimplemented", "unreachable"].iter().any(|name| call.path.is_ident(name))
}

pub fn is_panic(term: &Expr) -> bool {
    matches!(unwrap(term), Expr::Macro(call) if panics(&call.mac))
}

/// The names that an item puts into the namespace of symbols.
pub fn value_names(item: &Item) -> Vec<Ident> {
    fn imported(tree: &syn::UseTree) -> Vec<Ident> {
        match tree {
            syn::UseTree::Path(path) => imported(&path.tree),
            syn::UseTree::Name(syn::UseName { ident: name })
            | syn::UseTree::Rename(syn::UseRename { rename: name, .. }) => vec![name.clone()],
            syn::UseTree::Group(group) => group.items.iter().flat_map(imported).collect(),
            syn::UseTree::Glob(_) => Vec::new(),
        }
    }
    match item {
        Item::Fn(function) => vec![function.sig.ident.clone()],
        Item::Const(syn::ItemConst { ident, .. }) | Item::Static(syn::ItemStatic { ident, .. }) => {
            vec![ident.clone()]
        }
        Item::Struct(it) if !matches!(it.fields, syn::Fields::Named(_)) => vec![it.ident.clone()],
        Item::Use(import) => imported(&import.tree),
        _ => Vec::new(),
    }
}
