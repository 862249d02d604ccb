//! Cuts a long `main` into sections. The time that `rustc` spends on a function grows faster than the
//! function does.

use std::collections::HashSet;

use crate::model::{Kind, NodeId, Program, Rule};

/// About this many rules go into one function.
const PART_SIZE: usize = 64;

/// Without `may_outline`, the rules share locals.
pub fn split(program: &mut Program, may_outline: bool) {
    shrink(&mut program.main);
    // Functions build fastest, but each would compute the abbreviations for itself.
    if may_outline && !shares_work(program, &program.main, &mut HashSet::new()) {
        outline(&mut program.main, &mut program.sections);
    }
}

pub fn is_long(rule: &Rule) -> bool {
    size(rule) > PART_SIZE
}

fn size(rule: &Rule) -> usize {
    match rule {
        Rule::Piece(_) => 1,
        _ => {
            rule.subrules().into_iter().map(size).sum::<usize>()
                + usize::from(!matches!(rule, Rule::Block(_) | Rule::Titled(..) | Rule::Branch(..)))
        }
    }
}

/// Whether two pieces need a node that runs the user's code. `taken` are those of earlier pieces.
fn shares_work(program: &Program, piece: &Rule, taken: &mut HashSet<NodeId>) -> bool {
    let mut rules = vec![piece];
    let mut terms = Vec::new();
    let mut own = HashSet::new();
    while let Some(rule) = rules.pop() {
        match rule {
            Rule::Piece(inner) if shares_work(program, inner, taken) => return true,
            Rule::Piece(_) => {}
            _ => {
                rules.extend(rule.subrules());
                terms.extend(rule.terms());
            }
        }
    }
    while let Some(term) = terms.pop() {
        match term.kind {
            _ if term.facts.is_harmless => {}
            Kind::Shared(node) if own.insert(node) => terms.push(&program.nodes[node]),
            _ => terms.extend(term.operands().into_iter().map(|(operand, _)| operand)),
        }
    }
    own.into_iter().any(|node| !taken.insert(node))
}

fn outline(rule: &mut Rule, sections: &mut Vec<Rule>) {
    rule.subrules_mut().into_iter().for_each(|subrule| outline(subrule, sections));
    if let Rule::Piece(piece) = rule {
        sections.push(std::mem::replace(piece, Rule::SKIP));
        *rule = Rule::Section(sections.len() - 1);
    }
}

fn piece(rule: Rule) -> Rule {
    Rule::Piece(rule.into())
}

/// A section takes no variables, since their types are unknown. So what binds one stays whole.
fn shrink(rule: &mut Rule) {
    if !is_long(rule) {
        return;
    }
    match rule {
        Rule::Block(rules) => {
            rules.iter_mut().for_each(shrink);
            while rules.len() > 1 && rules.iter().map(size).sum::<usize>() > PART_SIZE {
                let mut groups = Vec::<Vec<Rule>>::new();
                let mut filled = 0;
                for rule in rules.drain(..) {
                    filled += size(&rule);
                    match groups.last_mut() {
                        Some(group) if filled <= PART_SIZE => group.push(rule),
                        _ => {
                            filled = size(&rule);
                            groups.push(vec![rule]);
                        }
                    }
                }
                rules.extend(groups.into_iter().map(|group| piece(Rule::Block(group))));
            }
        }
        Rule::Titled(_, rule) => shrink(rule),
        Rule::If { arms, otherwise } => {
            shrink(otherwise);
            let mut filled = size(otherwise);
            for index in (0..arms.len()).rev() {
                shrink(&mut arms[index].1);
                filled += 1 + size(&arms[index].1);
                if filled > PART_SIZE {
                    let rest = std::mem::replace(otherwise, Rule::SKIP.into());
                    **otherwise = piece(Rule::If { arms: arms.split_off(index), otherwise: rest });
                    filled = 0;
                }
            }
        }
        Rule::Match { arms, .. } => {
            for arm in arms.iter_mut().filter(|arm| !arm.binds) {
                shrink(&mut arm.body);
                if size(&arm.body) > 1 {
                    arm.body = piece(std::mem::replace(&mut arm.body, Rule::SKIP));
                }
            }
        }
        _ => {}
    }
}
