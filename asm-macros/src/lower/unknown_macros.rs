//! Users' macros. Symbols are found in the arguments if those read as expressions, and otherwise
//! token by token.

use proc_macro2::{Delimiter, Ident, Spacing, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::visit::{self, Visit};
use syn::{Expr, Macro};

use super::holes::Holes;
use super::macros::{List, captures_of, expressions, join};
use super::patterns::is_variable;
use crate::model::{Kind, Mutability, Reach, Shape, Term, Use};
use crate::syntax::{Capture, captures, plain_name, ungroup};
use crate::tokens::{idents, is_punct, name_of, regroup};

impl Holes<'_, '_> {
    pub fn unknown_macro(&mut self, call: &Macro, is_statement: bool) -> TokenStream {
        Unknown { holes: self, kept: Vec::new(), shown: Vec::new(), is_statement }.call(call)
    }
}

/// A macro may want an identifier where a name stands, and may never evaluate it. So a name stays,
/// bound around the call, if it costs nothing or stands where macros tend to take identifiers.
/// Anywhere else its term takes its place.
struct Unknown<'h, 'l, 'a> {
    holes: &'h mut Holes<'l, 'a>,
    kept: Vec<(Ident, Term)>,
    /// What its strings capture, should they be format strings.
    shown: Vec<Capture>,
    /// Then it is called for its effect, which must not be a change to a copy.
    is_statement: bool,
}

impl Unknown<'_, '_, '_> {
    fn call(mut self, call: &Macro) -> TokenStream {
        self.holes.enter_namespace();
        // The macro may put its arguments into a closure.
        self.holes.lowering.around.cannot_return = true;
        self.holes.reach = Reach::Macro;
        let tokens = match expressions(call) {
            Some(list) => self.list(list),
            None => {
                self.find_kept(&call.tokens, Within::Call);
                self.hide_kept();
                self.substituted(call.tokens.clone())
            }
        };
        let call = Macro { tokens, ..call.clone() };
        self.holes.reach = Reach::Nested;
        let mut names = Vec::new();
        let mut values = Vec::new();
        for (name, term) in std::mem::take(&mut self.kept) {
            names.push(name);
            values.push(self.holes.hole(term, Use::Value).into_token_stream());
        }
        for capture in std::mem::take(&mut self.shown) {
            if names.iter().all(|name| name_of(name) != name_of(&capture.name)) {
                if let Some(value) = self.shown_value(&capture) {
                    names.push(capture.name);
                    values.push(value);
                }
            }
        }
        if names.is_empty() {
            return call.into_token_stream();
        }
        quote!(match (#(#values,)*) { #[allow(unused_variables)] (#(#names,)*) => #call })
    }

    fn shown_value(&mut self, Capture { name, is_count }: &Capture) -> Option<TokenStream> {
        let term = self.holes.lowering.value_of(name)?;
        if term.asks() {
            return Some(quote!(__asm::QueryInsideMacro));
        }
        let is_eager = is_free(&term) || *is_count;
        self.holes.reach = if is_eager { Reach::Nested } else { Reach::Closure };
        let hole = self.holes.hole(term, Use::Place);
        Some(if is_eager { quote!(&#hole) } else { quote!(__asm::Lazily(|| &#hole)) })
    }

    fn list(&mut self, list: List) -> TokenStream {
        let last_text = list.iter().rposition(|(argument, _)| {
            matches!(ungroup(argument), Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(_), .. }))
        });
        let are_all_names = list.iter().all(|(argument, _)| plain_name(argument).is_some());
        for (index, (argument, _)) in list.iter().enumerate() {
            self.shown.extend(captures_of(argument));
            if let Some(name) = plain_name(argument) {
                let is_changed = self.is_statement;
                self.keep(name, |term| {
                    index == 0
                        || Some(index) < last_text
                        || !term.facts.can_fault
                            && (are_all_names || is_changed && !term.facts.is_primitive)
                });
            } else if let Some(name) = with_fields(argument) {
                let is_target = self.is_statement && index == 0;
                self.keep(name, |_| is_target);
            }
        }
        self.hide_kept();
        join(list, |index, argument| self.argument(argument, self.is_statement && index == 0))
    }

    fn argument(&mut self, argument: &mut Expr, is_target: bool) {
        let lowering = &mut *self.holes.lowering;
        let is_ours =
            idents(&*argument).any(|name| name == "undef" || lowering.arity(&name).is_some());
        if !is_ours && !has_operator(argument) {
            return;
        }
        let term = self.holes.lower(argument);
        let usage = match term.base().facts.variable {
            _ if !is_indexed(&term) => self.copy_of(&term),
            Some(_) if is_target => Use::Receiver,
            Some(Mutability::Lent | Mutability::Declared) => Use::Unknown,
            None if is_target => Use::Place,
            _ => self.copy_of(&term),
        };
        // A receiver's indices are checked before the macro, which may then borrow it as it likes.
        self.holes.reach = if usage == Use::Receiver { Reach::Nested } else { Reach::Macro };
        *argument = self.holes.hole(term, usage);
        self.holes.reach = Reach::Macro;
    }

    /// In a statement, Rust would let the macro change a place, and not only a copy of it.
    fn copy_of(&self, term: &Term) -> Use {
        let lowering = &*self.holes.lowering;
        let is_variable =
            matches!(term.root().kind, Kind::Bound { .. }) && term.root().facts.variable.is_some();
        let is_changeable = is_variable || lowering.changeable_symbol(term).is_some();
        if is_changeable && !term.asks() { Use::Copy } else { Use::Value }
    }

    fn is_kept(&self, name: &Ident) -> bool {
        self.kept.iter().any(|(kept, _)| kept == name)
    }

    fn keep(&mut self, name: &Ident, may_be_identifier: impl Fn(&Term) -> bool) {
        if !self.is_kept(name) {
            let term = self.holes.lowering.value_of(name);
            let term = term.filter(|term| may_be_identifier(term) || is_free(term));
            self.kept.extend(term.map(|term| (name.clone(), term)));
        }
    }

    /// Leaves other uses of these names to Rust, since the macro may bind one anew.
    fn hide_kept(&mut self) {
        for (name, _) in &self.kept {
            self.holes.lowering.bind_local(name, Mutability::No);
        }
    }

    fn find_kept(&mut self, tokens: &TokenStream, within: Within) {
        let tokens: Vec<_> = tokens.clone().into_iter().collect();
        for (at, token) in tokens.iter().enumerate() {
            match token {
                TokenTree::Group(group) => {
                    let is_named = matches!(tokens[..at].last(), Some(TokenTree::Ident(name)) if !is_variable(name));
                    let inside = match group.delimiter() {
                        _ if within == Within::Pattern || binds(&tokens, at) => Within::Pattern,
                        Delimiter::Brace if is_named => Within::Struct,
                        _ => Within::Other,
                    };
                    self.find_kept(&group.stream(), inside);
                }
                TokenTree::Literal(literal) => {
                    if let syn::Lit::Str(text) = syn::Lit::new(literal.clone()) {
                        self.shown.extend(captures(&text));
                    }
                }
                TokenTree::Ident(name) if is_alone(&tokens, at) => {
                    let before = tokens[..at].last();
                    let after = tokens.get(at + 1);
                    let has_sigil = (is_punct(before, '?') || is_punct(before, '%'))
                        && (at == 1 || is_punct(tokens.get(at - 2), ','));
                    let is_identifier = match within {
                        Within::Call => at == 0,
                        Within::Pattern => true,
                        Within::Struct => {
                            [before, after].iter().all(|it| it.is_none() || is_punct(*it, ','))
                        }
                        Within::Other => false,
                    };
                    let is_label = is_punct(after, ':');
                    self.keep(name, |_| {
                        is_identifier || is_label || has_sigil || binds(&tokens, at)
                    });
                }
                _ => {}
            }
        }
    }

    fn substituted(&mut self, tokens: TokenStream) -> TokenStream {
        let (tokens, mut output): (Vec<_>, _) = (tokens.into_iter().collect(), TokenStream::new());
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            let arity = match token {
                TokenTree::Ident(name) if is_alone(&tokens, at) => self.holes.lowering.arity(name),
                _ => None,
            };
            let is_call = matches!(tokens.get(at + 1), Some(TokenTree::Group(it)) if it.delimiter() == Delimiter::Parenthesis);
            let length = match arity {
                Some(0) => 1,
                Some(_) if is_call => 2,
                _ => 0,
            };
            match (syn::parse2(tokens[at..at + length].iter().cloned().collect()), token) {
                (Ok(written), _) => {
                    let term = self.holes.lower(&written);
                    let usage = self.copy_of(&term);
                    self.holes.hole(term, usage).to_tokens(&mut output);
                    at += length - 1;
                }
                (_, TokenTree::Group(group)) => {
                    output.extend([regroup(group, self.substituted(group.stream()))])
                }
                _ => token.to_tokens(&mut output),
            }
            at += 1;
        }
        output
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Within {
    Call,
    Pattern,
    Struct,
    Other,
}

/// Whether the token stands where Rust has a pattern.
fn binds(tokens: &[TokenTree], at: usize) -> bool {
    let before = tokens[..at].last();
    let after = tokens.get(at + 1);
    let is_word = |token: Option<&TokenTree>, words: &[&str]| matches!(token, Some(TokenTree::Ident(word)) if words.iter().any(|it| word == it));
    let is_edge = |token| is_punct(token, '|') || is_punct(token, ',');
    is_punct(after, '=') && !is_punct(tokens.get(at + 2), '=')
        || is_word(before, &["let", "for", "ref"])
        || is_word(after, &["in"])
        || is_edge(before) && is_edge(after) && (is_punct(before, '|') || is_punct(after, '|'))
}

/// The name in `name.a.b`.
fn with_fields(expr: &Expr) -> Option<&Ident> {
    match ungroup(expr) {
        Expr::Field(field) => with_fields(&field.base),
        other => plain_name(other),
    }
}

/// Whether it may hold something that faults.
fn has_operator(expr: &Expr) -> bool {
    struct Found(bool);
    impl Visit<'_> for Found {
        fn visit_expr(&mut self, expr: &Expr) {
            self.0 |= match expr {
                Expr::Unary(unary) => !matches!(*unary.expr, Expr::Lit(_)),
                other => matches!(
                    other,
                    Expr::Binary(_) | Expr::Index(_) | Expr::Try(_) | Expr::Macro(_)
                ),
            };
            visit::visit_expr(self, expr);
        }
    }
    let mut found = Found(false);
    found.visit_expr(expr);
    found.0
}

/// Rust cannot move out of such a place, so a clone of it would only hide a change.
fn is_indexed(term: &Term) -> bool {
    match &term.kind {
        _ if term.facts.is_name => false,
        Kind::Rust { shape: Shape::Projection, operands, .. } => is_indexed(&operands[0].2),
        kind => matches!(kind, Kind::Index(_)),
    }
}

/// Whether evaluating it in vain does nothing. A function's argument has been evaluated already.
fn is_free(term: &Term) -> bool {
    term.facts.is_harmless && !term.facts.can_fault || matches!(term.kind, Kind::Parameter(_))
}

/// Whether an identifier is not a member, a part of a path, a lifetime or a macro's name.
fn is_alone(tokens: &[TokenTree], at: usize) -> bool {
    let is_pair = |start: Option<usize>, c| {
        start.is_some_and(|start| {
            matches!(tokens.get(start), Some(TokenTree::Punct(it)) if it.as_char() == c && it.spacing() == Spacing::Joint)
                && is_punct(tokens.get(start + 1), c)
        })
    };
    let before = tokens[..at].last();
    let is_macro = is_punct(tokens.get(at + 1), '!')
        && matches!(tokens.get(at + 2), Some(TokenTree::Group(_)));
    !(is_punct(before, '.') && !is_pair(at.checked_sub(2), '.')
        || is_punct(before, '\'')
        || is_pair(at.checked_sub(2), ':')
        || is_pair(Some(at + 1), ':')
        || is_macro)
}
