"""Dynare's statements, by what is done with each."""


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DECLARATIONS = words(
    "var varexo varexo_det parameters trend_var log_trend_var model_local_variable"
    " predetermined_variables varobs change_type"
)
READ_BLOCKS = words(
    "model steady_state_model initval endval shocks observation_trends homotopy_setup"
    " heteroskedastic_shocks"
    " estimated_params estimated_params_init estimated_params_bounds estimated_params_remove"
)
REMOVALS = words("model_remove model_replace var_remove")
PLANNERS = words("ramsey_model ramsey_policy discretionary_policy")
# These leave the first-order solution and the likelihood as they are.
SKIPPED_BLOCKS = words(
    "histval mshocks optim_weights osr_params_bounds conditional_forecast_paths shock_groups init2shocks"
    " svar_identification epilogue matched_moments matched_irfs matched_irfs_weights generate_irfs"
    " ramsey_constraints perfect_foresight_controlled_paths"
)
# These leave the solution as it is, but not the likelihood.
LIKELIHOOD_BLOCKS = words(
    "irf_calibration moment_calibration filter_initial_state occbin_constraints deterministic_trends"
)
# These find the steady state, and so set any parameter that steady_state_model assigns.
STEADY_COMMANDS = words("steady check stoch_simul estimation ramsey_policy discretionary_policy")
# These are skipped, but their options for the data and the filter stay in force for a later estimation.
DATA_COMMANDS = words(
    "calib_smoother bvar_density bvar_forecast shock_decomposition realtime_shock_decomposition"
    " dynare_sensitivity sensitivity"
)
SKIPPED_COMMANDS = words(
    "resid model_info model_diagnostics simul perfect_foresight_setup perfect_foresight_solver extended_path"
    " perfect_foresight_with_expectation_errors_setup perfect_foresight_with_expectation_errors_solver"
    " write_latex_dynamic_model write_latex_static_model write_latex_original_model"
    " write_latex_steady_state_model print_bytecode_dynamic_model print_bytecode_static_model"
    " shock_decomposition realtime_shock_decomposition plot_shock_decomposition"
    " initial_condition_decomposition squeeze_shock_decomposition calib_smoother forecast"
    " conditional_forecast plot_conditional_forecast bvar_density bvar_forecast bvar_irf identification"
    " dynare_sensitivity sensitivity rplot dynatype dynasave save_params_and_steady_state"
    " model_comparison dsample periods histval_file smoother2histval"
    " evaluate_planner_objective osr_params external_function occbin_setup occbin_solver occbin_graph"
    " occbin_write_regimes prior_function posterior_function compilation_setup set_time varexobs"
    " model_options unit_root_vars data"
)

_VALUES = "Remove it, and give the values that it finds in the file or under `calibrate` in the job file."
_EQUATIONS = "Write the equations out in the model block instead."
REFUSED = {
    **dict.fromkeys(words("osr method_of_moments load_params_and_steady_state initval_file"), _VALUES),
    **dict.fromkeys(
        words("var_model trend_component_model var_expectation_model pac_model pac_target_info"),
        _EQUATIONS,
    ),
    **dict.fromkeys(
        words("markov_switching svar sbvar ms_estimation ms_simulation"),
        "Remove it, and ask for regimes or a VAR in the job file.",
    ),
}

BLOCKS = READ_BLOCKS | SKIPPED_BLOCKS | LIKELIHOOD_BLOCKS | {"model_replace", "pac_target_info"}
KEYWORDS = DECLARATIONS | BLOCKS | STEADY_COMMANDS | SKIPPED_COMMANDS | REFUSED.keys()
KEYWORDS |= REMOVALS | PLANNERS | {"verbatim", "planner_objective"}

# Dynare's own MATLAB functions that only print, draw or write.
OUTPUT_FUNCTIONS = words(
    "collect_latex_files dynare_version dyntable generate_trace_plots prior "
    "send_endogenous_variables_to_workspace send_exogenous_variables_to_workspace send_irfs_to_workspace "
    "set_dynare_seed skipline trace_plot write_latex_definitions write_latex_parameter_table "
    "write_latex_prior_table"
)
