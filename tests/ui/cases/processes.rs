asm_runtime::asm! {
    #[asm(no_lost_replies)]
    machine M {
        dynamic x: u8 = 0;
        external get(k: u8): u8;
        external ready: bool;
        timer timeout = std::time::Duration::from_secs(1);
        rule fetch { x := get(1); }

        process forgets { x := get(0); fetch; }
        process recurs { recurs().await; }
        process in_parallel { forall k in 0..3 { get(k).await; } }
        process in_a_closure { x := (0..3).map(|k| get(k).await).sum(); }
        process loses { select { v = get(0) => x := v, timeout => {} } }
        process watches { until(ready).await; }
        process gives: u8 { return; }
        on stop { halt := true; }
        process main { spawn get(1); }
    }
}

asm_runtime::asm! {
    machine N {
        dynamic x: u8 = 0;
        external get: u8;
        on go {}
        rule main { x := get; select { get => {} } }
    }
}

fn main() {}
