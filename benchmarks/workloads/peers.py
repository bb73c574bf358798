"""Each peer's statements for a step, as C that reads `in[]` and writes `out[]`.

The arithmetic is the peer's own. Only what would slow it down on this chip is changed: doubles, checks for
null pointers, matrix wrappers, and powers that are roots or products.
"""

import re

from workloads.equations import expert


def _count(workload):
    return sum(workload.sizes.values())


def casadi(workload, form):
    import casadi as ca

    vector = ca.SX.sym("in", _count(workload))
    result = ca.vertcat(*form(workload, ca, ca.vertsplit(vector)))
    generator = ca.CodeGenerator("step", {"casadi_real": "float"})
    generator.add(ca.Function("step", [vector], [result], {"cse": True}))
    body = re.search(r"static int casadi_f0\(.*?\{(.*?)return 0;", generator.dump(), re.DOTALL)[1]
    body = re.sub(r"arg\[0\]\? arg\[0\](\[\d+\]) : 0", r"in\1", body)
    body = body.replace("if (res[0]!=0) res[0]", "out").replace("casadi_real", "float")
    return re.sub(r"casadi_sq\((\w+)\)", r"\1*\1", body)


def symforce(workload):
    import symforce.symbolic as sym
    from symforce.codegen import CppConfig, codegen_util
    from symforce.values import Values

    vector = sym.symbols(f"in:{_count(workload)}")
    outputs = Values(**{f"out{i}": value for i, value in enumerate(expert(workload, sym, vector))})
    printed = codegen_util.print_code(Values(**{str(v): v for v in vector}), outputs, {}, CppConfig())
    lines = [f"const float {name} = {value};" for name, value in printed.intermediate_terms]
    lines += [f"{output.name} = {output.terms[0][1]};" for output in printed.dense_terms]
    body = re.sub(r"\b(in|out)(\d+)\b", r"\1[\2]", "\n".join(lines))
    return body.replace("std::", "").replace("Scalar(", "(float)(")


def wrenfold(workload):
    from wrenfold import code_generation, sym, type_info

    function = code_generation.FunctionDescription("step")
    vector = function.add_input_argument("input", type_info.MatrixType(_count(workload), 1))
    function.add_output_argument("output", False, sym.vector(*expert(workload, sym, vector.to_flat_list())))
    text = code_generation.CppGenerator().generate(code_generation.transpile(function))
    body = re.sub(
        r"_(in|out)put\((\d+), 0\)", r"\1[\2]", text[text.index("// Operation counts") : text.rindex("}")]
    )
    return body.replace("std::", "").replace("static_cast<Scalar>", "(float)").replace("Scalar", "float")
