//! The stored variables that a step needs by value, and so clones. It has all others on loan.

use crate::model::{Closures, Invocation, Kind, Program, Reach, Shape, Term, Use, Variable};
use crate::std_methods::{self, Fact};

/// Sets [`Variable::may_move`].
pub fn mark(program: &mut Program) {
    let mut finder = Finder { program, moved: Vec::new() };
    for (_, root) in program.processes.roots() {
        root.body.all_terms().into_iter().for_each(|term| finder.term(term, Inside::Statement));
    }
    program.nodes.iter().for_each(|node| finder.term(node, Inside::Closure));
    for index in finder.moved {
        program.processes.variables[index].may_move = true;
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Inside {
    Statement,
    /// It may be one of ours, or one in a user's macro.
    Closure,
    MoveClosure,
}

struct Finder<'a> {
    program: &'a Program,
    moved: Vec<usize>,
}

impl Finder<'_> {
    fn note_if(&mut self, place: &Term, test: impl FnOnce(&Variable) -> bool) {
        let Kind::Bound { name, .. } = &place.base().kind else { return };
        let processes = &self.program.processes;
        self.moved.extend(processes.index_of(name).filter(|it| test(&processes.variables[*it])));
    }

    fn term(&mut self, term: &Term, mut inside: Inside) {
        match &term.kind {
            Kind::Bound { .. } if inside == Inside::MoveClosure => {
                self.note_if(term, |variable| variable.is_mutable);
            }
            Kind::Invocation(call) => self.note_if(&call.receiver, |variable| {
                call.call.written.turbofish.is_some()
                    || may_pass_itself_on(call)
                    || inside == Inside::MoveClosure
                    || inside == Inside::Closure && variable.is_mutable && !seems_to_borrow(call)
            }),
            // In a loop, `x = f(x)` would otherwise clone in each round.
            Kind::Assign(operands) => {
                let [target, value] = &**operands;
                if let Kind::Bound { name, .. } = &target.kind {
                    let is_target = |it: &Term| matches!(&it.kind, Kind::Bound { name: other, .. } if other == name);
                    self.note_if(target, |_| value.has(&is_target));
                }
            }
            Kind::Rust { tokens, operands, .. } => {
                for (usage, _, operand) in operands {
                    self.note_if(operand, |variable| {
                        *usage == Use::Receiver || *usage == Use::Unknown && variable.is_mutable
                    });
                }
                if crate::tokens::idents(tokens).any(|word| word == "move") {
                    inside = Inside::MoveClosure;
                }
            }
            Kind::Kleene { .. } | Kind::Call(_) | Kind::Quorum(_) | Kind::Ask(_)
                if term.facts.closures != Closures::None =>
            {
                inside = inside.max(Inside::Closure);
            }
            _ => {}
        }
        for (operand, reach) in term.operands() {
            let least = if reach >= Reach::Macro { Inside::Closure } else { Inside::Statement };
            self.term(operand, inside.max(least));
        }
    }
}

/// Whether it may hand its receiver to a function, as `x.pipe(f)` does. `rustc` cannot be asked about a
/// trait for all types if an argument depends on the receiver's, so a wrong guess is a compile error.
fn may_pass_itself_on(Invocation { call, .. }: &Invocation) -> bool {
    let method = call.written.method.to_string();
    let is_function = |argument: &Term| match &argument.kind {
        Kind::Rust { tokens, shape: Shape::Atom, .. } => {
            let path = syn::parse2::<syn::ExprPath>(tokens.clone()).ok();
            let name = path.and_then(|it| Some(it.path.segments.last()?.ident.to_string()));
            let is_local = argument.facts.variable.is_some();
            name.is_some_and(|name| !is_local && name.starts_with(char::is_lowercase))
        }
        _ => argument.is_closure(),
    };
    std_methods::has(&method, Fact::Pipes)
        || call.arguments.iter().any(is_function) && !std_methods::has(&method, Fact::CallsBack)
}

/// In a closure the call stays as it is written, so a wrong guess is a compile error.
fn seems_to_borrow(invocation: &Invocation) -> bool {
    let method = invocation.call.written.method.to_string();
    std_methods::has(&method, Fact::Reads)
        || method.starts_with("is_") && !std_methods::consumes(&method, true)
        || std_methods::undoable(&invocation.call.written).is_some()
}
