//! Cuts a long `main` into parts. The time that `rustc` spends on a function grows faster than the
//! function does.

use crate::model::{Program, Rule};

/// About this many rules go into one function.
const PART_SIZE: usize = 64;

pub fn split(program: &mut Program) {
    shrink(&mut program.main, &mut program.parts);
}

fn size(rule: &Rule) -> usize {
    rule.subrules().into_iter().map(size).sum::<usize>()
        + usize::from(!matches!(rule, Rule::Block(_) | Rule::Titled(..)))
}

fn outline(rule: Rule, parts: &mut Vec<Rule>) -> Rule {
    parts.push(rule);
    Rule::Part(parts.len() - 1)
}

/// A part takes no variables, since their types are unknown. So what binds one stays whole.
fn shrink(rule: &mut Rule, parts: &mut Vec<Rule>) {
    if size(rule) <= PART_SIZE {
        return;
    }
    match rule {
        Rule::Block(rules) => {
            rules.iter_mut().for_each(|rule| shrink(rule, parts));
            while rules.len() > 1 && rules.iter().map(size).sum::<usize>() > PART_SIZE {
                let (mut groups, mut filled) = (Vec::<Vec<Rule>>::new(), 0);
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
                rules.extend(groups.into_iter().map(|group| outline(Rule::Block(group), parts)));
            }
        }
        Rule::Titled(_, rule) => shrink(rule, parts),
        Rule::If { arms, otherwise } => {
            shrink(otherwise, parts);
            let mut filled = size(otherwise);
            for index in (0..arms.len()).rev() {
                shrink(&mut arms[index].1, parts);
                filled += 1 + size(&arms[index].1);
                if filled > PART_SIZE {
                    let rest = std::mem::replace(otherwise, Rule::SKIP.into());
                    **otherwise =
                        outline(Rule::If { arms: arms.split_off(index), otherwise: rest }, parts);
                    filled = 0;
                }
            }
        }
        Rule::Match { arms, .. } => {
            for arm in arms.iter_mut().filter(|arm| !arm.binds) {
                shrink(&mut arm.body, parts);
                if size(&arm.body) > 1 {
                    arm.body = outline(std::mem::replace(&mut arm.body, Rule::SKIP), parts);
                }
            }
        }
        _ => {}
    }
}
