#![deny(warnings)]

#[derive(Clone, Debug, PartialEq)]
pub struct Point(f64, f64);

asm_runtime::asm! {
    pub machine Survey {
        static points: Vec<Point>;
        external measure(at: Point);
        external label(index: usize, at: Point);
        rule main {
            forall point in &points { issue measure(point); }
            forall index in 0..points.len() { issue label(index, points[index]); }
        }
    }
}

fn main() {}
