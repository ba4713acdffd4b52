"""Grid schemes: their options, time stepping and nested iteration."""
