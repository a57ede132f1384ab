apiVersion: builtin
kind: ReplacementTransformer
metadata:
  name: shards
replacements:
  - source: {kind: Job, name: ocdl-encode, fieldPath: spec.completions}
    targets:
      - select: {kind: Job, name: ocdl-encode}
        fieldPaths: ['spec.template.spec.containers.[name=encode].args.3']
        options: {delimiter: /, index: 1}
