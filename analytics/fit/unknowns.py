"""Where each unknown of the fit stands in its vector.

The vector begins with the unknowns of the fault and the line. A block follows for each terminal, section and bank.
"""

DISTANCE = 0  # km from the faulted leg's `from_station`
RESISTANCE_ONE_PHASE, RESISTANCE_BETWEEN_PHASES = 1, 2  # ohms; between phases, of each phase
ARC = 3  # volts
IMPEDANCE_SCALE = 4  # logarithm of a factor on every series impedance
R1, X1, R0, X0, C1, C0 = range(5, 11)  # relative errors
EARTH_RETURN = 11  # the share of R0 - R1 that rises with frequency
ASYMMETRY_X, ASYMMETRY_R = 12, 16  # four each, over X1: two for the self terms and two for the mutual ones
MUTUAL_Z0 = 20  # relative error
MUTUAL_ASYMMETRY_X, MUTUAL_ASYMMETRY_R = (
    21,
    30,
)  # nine each, over X1: from each phase of the parallel circuit to each of this one
TRANSPOSITION = 39  # four, as ASYMMETRY_X: what one side of the fault has of a line that is balanced only as a whole
UNEQUAL_ARCS = 43  # three: by how much each phase's part in a fault between phases differs, relatively
SHARED = 46

# The block of a terminal. Those of six go by channel.
REACTOR = 0  # siemens
RATIO, ANGLE = 1, 7  # relative, and radians
CURRENT_GAIN, VOLTAGE_GAIN = 13, 14  # logarithms, common to three phases
CT_DROOP = 15  # radians: a CT loses some of a current's DC offset
CLOCK = 16  # radians of the fundamental by which the samples must be advanced
FILTER_EVEN, FILTER_ODD = 17, 18  # how the anti-alias filter differs from the first terminal's at other frequencies
CVT_TUNED, CVT_SLOW = 19, 20  # the two parts of a CVT's transient
VOLTAGE_OFFSET, VOLTAGE_RAMP = 21, 24  # three each, in volts and volts a radian: undoing a CVT integrates its noise
EARTH_R, EARTH_X = 27, 28  # ohms of zero sequence between the terminal and the fault that the line's data lack
RECORDED_TERMINAL = 29

# The block of a terminal with no record, after REACTOR. Admittances are in siemens.
LOAD_G, LOAD_B = 1, 2  # before the fault
LOAD_SHARE = 3  # how much of that load acts as a constant impedance in the fault
SOURCE_LOG_Y1, SOURCE_Y1, SOURCE_ANGLE1 = 4, 5, 6  # Y1 is exp(LOG_Y1) + Y1: a source uses the one, a tap the other
SOURCE_LOG_Y0, SOURCE_Y0, SOURCE_ANGLE0 = 7, 8, 9  # LOG_Y0 is relative to LOG_Y1
UNRECORDED_TERMINAL = 10

SECTION_Z, SECTION_C = 0, 1  # relative errors of one section, on top of the shared ones
SECTION = 2

BANK_X = 0  # ohms
BANK_BYPASSED, BANK_R = 1, 2  # over BANK_X, in the faulted phases: what the varistor takes away and adds
BANK = 3
