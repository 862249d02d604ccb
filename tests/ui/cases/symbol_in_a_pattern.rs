asm_runtime::asm! {
    machine M {
        static N: u32 = 5;
        static limit: u32 = 9;
        dynamic i: u32 = 0;
        rule main {
            match i { N => halt := true, limit => fail, _ => skip }
            halt := matches!(Some(i), Some(N));
        }
    }
}

fn main() {}
