use std::collections::VecDeque;

use asm_runtime::asm;

asm! {
    /// Sorts in one step.
    pub machine Quicksort {
        static input: Vec<u32>;
        dynamic items: Vec<u32> = input;

        rule main {
            seq {
                let mut pieces = vec![(0, items.len())];
                while let Some((start, end)) = pieces.pop() {
                    if end - start < 2 { continue; }
                    let pivot = items[end - 1];
                    let mut smaller = start;
                    for i in start..end - 1 {
                        if items[i] < pivot {
                            items.swap(i, smaller);
                            smaller += 1;
                        }
                    }
                    items.swap(smaller, end - 1);
                    pieces.push((start, smaller));
                    pieces.push((smaller + 1, end));
                }
            }
            halt := true;
        }
    }
}

asm! {
    /// A breadth-first search from node 0, in one step.
    pub machine Distances<'a> {
        static edges: &'a [Vec<usize>];
        dynamic distance(node: usize in 0..edges.len()): Option<u32>;

        rule main {
            seq {
                let mut queue = VecDeque::from([0]);
                distance(0) := 0;
                while let Some(node) = queue.pop_front() {
                    for &next in &edges[node] {
                        if distance(next) == undef {
                            distance(next) := distance(node)? + 1;
                            queue.push_back(next);
                        }
                    }
                }
            }
            halt := true;
        }
    }
}
