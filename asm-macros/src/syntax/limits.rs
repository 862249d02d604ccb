//! Bounds the recursion of the parser before it runs, so that no input overflows the stack.

use proc_macro2::{Delimiter, Group, Spacing, TokenStream, TokenTree};

use crate::errors::Errors;
use crate::tokens::{is_braces, is_punct};

/// Brackets, and the operators and keywords that nest without them.
const MAX_NESTING: usize = 96;
/// Tokens in one term and the terms around it. An `else` counts as one.
const MAX_LENGTH: usize = 2048;

const NESTING_KEYWORDS: &[&str] = &[
    "become", "box", "break", "dyn", "fn", "for", "if", "impl", "let", "match", "mod", "return",
    "while", "yield",
];

/// How deep the parser can be at some token. It errs on the deep side.
#[derive(Clone, Copy, Default)]
struct Depth {
    nesting: usize,
    length: usize,
}

/// The tokens since the last point at which the parser must have returned to its group.
#[derive(Default)]
struct Run {
    depth: Depth,
    elses: usize,
    prefix_operators: usize,
    open_angles: usize,
    has_closure: bool,
}

/// If a limit is passed, reports it and returns the machine with every body emptied.
pub fn enforce(input: TokenStream, errors: &mut Errors) -> TokenStream {
    let Err(error) = check(input.clone(), Depth::default()) else { return input };
    errors.push(error);
    let mut header: Vec<_> = input.into_iter().collect();
    match header.pop() {
        Some(TokenTree::Group(body)) => {
            let kept = within_limits(body.stream());
            header.push(Group::new(body.delimiter(), kept).into());
        }
        _ => header.clear(),
    }
    let machine: TokenStream = header.into_iter().collect();
    if check(machine.clone(), Depth::default()).is_ok() { machine } else { TokenStream::new() }
}

/// Empties the bodies that pass a limit, and then drops the declarations that still do.
fn within_limits(body: TokenStream) -> TokenStream {
    let margin = Depth { nesting: 8, length: 64 };
    let mut kept = TokenStream::new();
    let mut declaration = TokenStream::new();
    for mut token in body {
        let ends = is_punct(Some(&token), ';') || is_braces(&token);
        if is_braces(&token) && check(token.clone().into(), margin).is_err() {
            token = Group::new(Delimiter::Brace, TokenStream::new()).into();
        }
        declaration.extend([token]);
        if ends {
            let declaration = std::mem::take(&mut declaration);
            if check(declaration.clone(), margin).is_ok() {
                kept.extend(declaration);
            }
        }
    }
    kept
}

fn check(tokens: TokenStream, outer: Depth) -> syn::Result<()> {
    let tokens: Vec<_> = tokens.into_iter().collect();
    let mut run = Run::default();
    for (at, token) in tokens.iter().enumerate() {
        run.take(&tokens, at);
        let depth = Depth {
            nesting: outer.nesting + run.depth.nesting + run.prefix_operators + run.open_angles,
            length: outer.length + run.depth.length + run.elses,
        };
        let excess = if depth.nesting > MAX_NESTING {
            format!("this is nested more than {MAX_NESTING} levels deep")
        } else if depth.length > MAX_LENGTH {
            format!("this term or `else if` chain is longer than {MAX_LENGTH} tokens")
        } else {
            if let TokenTree::Group(group) = token {
                check(group.stream(), Depth { nesting: depth.nesting + 1, ..depth })?;
            }
            continue;
        };
        let advice = "name a part of it with `let`, `derived` or a rule";
        return Err(syn::Error::new(token.span(), format!("{excess}; {advice}")));
    }
    Ok(())
}

impl Run {
    fn take(&mut self, tokens: &[TokenTree], at: usize) {
        let before = at.checked_sub(1).map(|at| &tokens[at]);
        let after = tokens.get(at + 1);
        let word = match &tokens[at] {
            TokenTree::Ident(ident) => ident.to_string(),
            _ => String::new(),
        };
        if before.is_some_and(is_braces) {
            if word == "else" {
                *self = Self { elses: self.elses + 1, ..Self::default() };
            } else if word != "as"
                && !matches!(&tokens[at], TokenTree::Punct(p) if !"#,".contains(p.as_char()))
            {
                *self = Self::default();
            }
        }
        self.depth.length += 1;
        self.depth.nesting += usize::from(NESTING_KEYWORDS.contains(&word.as_str()));
        let TokenTree::Punct(punct) = &tokens[at] else {
            if !["mut", "const", "raw"].contains(&word.as_str()) && !is_punct(before, '\'') {
                self.prefix_operators = 0;
            }
            return;
        };
        self.prefix_operators += 1;
        let joined = matches!(before, Some(TokenTree::Punct(p)) if p.spacing() == Spacing::Joint);
        let is_literal = |token| matches!(token, Some(&TokenTree::Literal(_)));
        match punct.as_char() {
            ';' => *self = Self::default(),
            ',' if self.open_angles == 0 && !self.has_closure => *self = Self::default(),
            '>' if joined && is_punct(before, '=') => *self = Self::default(),
            '>' if !is_punct(before, '-') => self.open_angles = self.open_angles.saturating_sub(1),
            '<' => {
                let operand = if is_punct(after, '<') { tokens.get(at + 2) } else { after };
                let compares = is_literal(before) || is_literal(operand) || is_punct(after, '=');
                self.open_angles += usize::from(!compares);
            }
            '|' => {
                let follows_operand = match before {
                    Some(TokenTree::Punct(p)) => {
                        p.as_char() == '?' || (joined && p.as_char() == '|')
                    }
                    Some(TokenTree::Ident(ident)) => ident != "move" && ident != "async",
                    other => other.is_some(),
                };
                self.has_closure |= !follows_operand;
                self.depth.nesting += usize::from(self.has_closure);
            }
            '=' if is_punct(after, '=') && punct.spacing() == Spacing::Joint => {}
            '=' if joined && "=!<>".chars().any(|c| is_punct(before, c)) => {}
            '.' if !is_punct(after, '.') => {}
            '=' | '@' | '.' => self.depth.nesting += 1,
            _ => {}
        }
    }
}
