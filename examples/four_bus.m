function mpc = four_bus
% A made-up grid: a ring of three 230 kV buses, and a town behind a transformer.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	kV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.06	0.94;
	2	2	40	10	0	0	1	1	0	230	1	1.06	0.94;
	3	1	120	35	0	0	1	1	0	230	1	1.06	0.94;
	4	1	70	25	0	12	1	1	0	115	1	1.06	0.94;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	130	0	150	-100	1.02	100	1	300	0;
	2	100	0	120	-80	1.01	100	1	220	20;
];

%	from	to	r	x	b	rateA	rateB	rateC	tap	shift	status
mpc.branch = [
	1	2	0.008	0.062	0.11	0	0	0	0	0	1;
	1	3	0.011	0.078	0.14	0	0	0	0	0	1;
	2	3	0.006	0.047	0.08	0	0	0	0	0	1;
	3	4	0.002	0.065	0	0	0	0	0.975	0	1;
];

mpc.bus_name = {'Dam'; 'Harbour'; 'Junction'; 'Town'};
